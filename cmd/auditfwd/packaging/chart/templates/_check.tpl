{{/* Refuses values with which a pod would start, and then not collect or not deliver. */}}
{{- define "auditfwd.check" -}}
{{- $apiServer := .Values.apiServer -}}
{{- if and (eq $apiServer.backend "webhook") (eq (int $apiServer.webhook.port) (int .Values.monitor.port)) -}}
  {{- fail "apiServer.webhook.port and monitor.port are the same: change one" -}}
{{- end -}}
{{- include "auditfwd.checkMounted" (list $ "apiServer.logPath" $apiServer.logPath) -}}
{{- range $destination := .Values.destinations -}}
  {{- if and (eq .type "file") (not (regexMatch "^(-$|/dev/|/var/lib/auditfwd/)" (toString .path))) -}}
    {{- fail (printf "destination %s: the pod cannot write to path %v: use \"-\", or a path in /var/lib/auditfwd" .name .path) -}}
  {{- end -}}
  {{- range $key, $value := . -}}
    {{- $files := list -}}
    {{- if hasSuffix "_file" $key -}}
      {{- $files = list $value -}}
    {{- else if and (eq $key "header_files") (kindIs "map" $value) -}}
      {{- $files = values $value -}}
    {{- end -}}
    {{- range $files -}}
      {{- include "auditfwd.checkMounted" (list $ (printf "destination %s: %s" $destination.name $key) .) -}}
    {{- end -}}
  {{- end -}}
{{- end -}}
{{- end -}}

{{/* Takes auditfwd.check's argument, a value's name, and the file that it names. */}}
{{- define "auditfwd.checkMounted" -}}
{{- $pod := index . 0 -}}
{{- $name := index . 1 -}}
{{- $file := index . 2 | toString | clean -}}
{{- if hasPrefix "/run/secrets/" $file -}}
  {{- $secret := index (splitList "/" $file) 3 -}}
  {{- if not (has $secret $pod.secrets) -}}
    {{- fail (printf "%s: %s is not mounted: add %s to secrets" $name $file $secret) -}}
  {{- end -}}
{{- else if hasPrefix "/host/" $file -}}
  {{- $mounted := false -}}
  {{- range $pod.hostPaths -}}
    {{- $mounted = or $mounted (hasPrefix (print (clean (print "/host" .)) "/") (print $file "/")) -}}
  {{- end -}}
  {{- if not $mounted -}}
    {{- fail (printf "%s: %s is not mounted: add %s to hostPaths" $name $file (trimPrefix "/host" $file | dir)) -}}
  {{- end -}}
{{- end -}}
{{- end -}}
