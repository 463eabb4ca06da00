{{/* A value in TOML. Helm's own toToml writes a whole number from a values file as 500.0. */}}
{{- define "auditfwd.value" -}}
{{- if kindIs "map" . -}}
  {{- $pairs := list -}}
  {{- range $key, $value := . -}}
    {{- $pairs = append $pairs (printf "%s = %s" (toRawJson $key) (include "auditfwd.value" $value)) -}}
  {{- end -}}
  { {{- join ", " $pairs -}} }
{{- else -}}
  {{- toRawJson . -}}
{{- end -}}
{{- end -}}

{{/* TOML with escapes for the characters that JSON leaves as they are and YAML refuses, or takes for a line end. */}}
{{- define "auditfwd.printable" -}}
{{- $text := . -}}
{{- range concat (untilStep 0x7f 0xa0 1) (list 0xfffe 0xffff) -}}
  {{- $text = replace (printf "%c" .) (printf "\\u%04x" .) $text -}}
{{- end -}}
{{- $text -}}
{{- end -}}

{{/* The ConfigMap's files. */}}
{{- define "auditfwd.files" -}}
auditfwd.toml: |
  {{- include "auditfwd.config" . | include "auditfwd.printable" | nindent 2 | replace "\n  \n" "\n\n" }}
{{- with .Values.kernel.rules }}
audit.rules: |
  {{- join "\n" . | nindent 2 }}
{{- end }}
{{- end -}}

{{- define "auditfwd.config" -}}
{{- $apiServer := .Values.apiServer -}}
{{- $hub := .Values.hub | default dict -}}
{{- with .Values.labels -}}
labels = {{ include "auditfwd.value" . }}

{{ end -}}
[spool]
{{- if $hub.enabled }}
# The volume's own directory is not the pod's to close to others.
dir = "/var/lib/auditfwd/spool"
when_full = "wait"
{{- else }}
dir = "/var/lib/auditfwd"
{{- end }}
max_size = {{ toRawJson .Values.spool.maxSize }}
{{- if .Values.spool.seal }}
seal = true
{{- end }}
{{- with .Values.spool.keepDelivered }}
keep_delivered = {{ toRawJson . }}
{{- end }}

{{- if $hub.enabled }}

[[source]]
type = "relay"
listen = ":{{ $hub.port }}"
cert_file = "/run/secrets/{{ $hub.secret }}/tls.crt"
key_file = "/run/secrets/{{ $hub.secret }}/tls.key"
tokens_file = "/run/secrets/{{ $hub.secret }}/nodes"
relays = {{ toRawJson ($hub.relays | default list) }}
silent_after = {{ toRawJson $hub.silentAfter }}
{{- else if .Values.kernel.enabled }}

[[source]]
type = "auditd-netlink"
{{- if .Values.kernel.rules }}
rules_file = "/etc/auditfwd/audit.rules"
{{- end }}
{{- else if eq $apiServer.backend "none" }}
{{- fail "there is nothing to collect: set kernel.enabled or apiServer.backend" }}
{{- end }}

{{- if $hub.enabled }}
{{- else if eq $apiServer.backend "log" }}

# Only control plane nodes have this log.
[[source]]
type = "k8s-log"
optional = true
{{- with $apiServer.logPath }}
path = {{ toRawJson . }}
{{- end }}
redact_secrets = true
{{- else if eq $apiServer.backend "webhook" }}

[[source]]
type = "k8s-webhook"
listen = "127.0.0.1:{{ $apiServer.webhook.port }}"
cert_file = "/run/secrets/{{ $apiServer.webhook.secret }}/webhook.crt"
key_file = "/run/secrets/{{ $apiServer.webhook.secret }}/webhook.key"
token_file = "/run/secrets/{{ $apiServer.webhook.secret }}/webhook.token"
redact_secrets = true
{{- end }}

{{- range .Values.destinations }}

[[destination]]
{{- range $key, $value := . }}
{{ $key }} = {{ include "auditfwd.value" $value }}
{{- end }}
{{- end }}

[monitor]
listen = "{{ if not (or .Values.monitor.podMonitor $hub.enabled) }}127.0.0.1{{ end }}:{{ .Values.monitor.port }}"
{{- end -}}
