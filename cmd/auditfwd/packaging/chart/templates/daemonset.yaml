{{- if not (.Values.hub).enabled }}
{{- $secrets := .Values.secrets | default list }}
{{- if eq .Values.apiServer.backend "webhook" }}
{{- $secrets = append $secrets .Values.apiServer.webhook.secret | uniq }}
{{- end }}
{{- $hostPaths := list }}
{{- range .Values.hostPaths }}
{{- $hostPaths = append $hostPaths (clean .) | uniq }}
{{- end }}
{{- if and .Values.kernel.enabled .Values.kernel.userNames }}
{{- /* The image's /etc/passwd and /etc/group are links into it. A mount of each file would miss their
replacement, and keep the pod from starting on Talos, which has neither. */}}
{{- $hostPaths = append $hostPaths "/etc" | uniq }}
{{- end }}
{{- include "auditfwd.check" (dict "Values" .Values "secrets" $secrets "hostPaths" $hostPaths) -}}
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ quote .Release.Name }}
  # A spool belongs to one process, so the old pod must end before the new one starts.
  updateStrategy:
    type: RollingUpdate
    rollingUpdate:
      maxSurge: 0
      # Offline nodes count as unavailable, so a lower value lets them hold up the others.
      maxUnavailable: {{ .Values.maxUnavailable | default "100%" }}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: {{ quote .Release.Name }}
      annotations:
        # The configuration is read only at the start, so a change must replace the pods.
        checksum/config: {{ include "auditfwd.files" . | sha256sum | quote }}
    spec:
      {{- if .Values.kernel.enabled }}
      # The kernel answers questions about its audit events only from the host's PID namespace.
      hostPID: true
      {{- end }}
      # The kernel sends audit events only to the host's network namespace. The pod also gets the
      # node's hostname and loopback this way.
      hostNetwork: true
      dnsPolicy: ClusterFirstWithHostNet
      automountServiceAccountToken: false
      priorityClassName: {{ quote .Values.priorityClassName }}
      terminationGracePeriodSeconds: 30
      nodeSelector:
        {{- merge (dict "kubernetes.io/os" "linux") (.Values.nodeSelector | default dict) | toYaml | nindent 8 }}
      {{- range $key, $value := pick .Values "affinity" "imagePullSecrets" "tolerations" }}
      {{- with $value }}
      {{ $key }}:
        {{- toYaml . | nindent 8 }}
      {{- end }}
      {{- end }}
      containers:
        - name: auditfwd
          image: {{ printf "%s:%s" .Values.image.repository .Values.image.tag | quote }}
          imagePullPolicy: {{ .Values.image.pullPolicy }}
          args: [run, --config, /etc/auditfwd/auditfwd.toml, --log-format, json]
          securityContext:
            runAsUser: 0
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile:
              type: RuntimeDefault
            capabilities:
              drop: [ALL]
              {{- if .Values.kernel.enabled }}
              # Without AUDIT_WRITE, CRI-O's default seccomp profile refuses the audit socket.
              add: [AUDIT_READ, AUDIT_CONTROL, AUDIT_WRITE, DAC_READ_SEARCH]
              {{- else }}
              add: [DAC_READ_SEARCH]
              {{- end }}
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          {{- if .Values.monitor.podMonitor }}
          ports:
            - {name: metrics, containerPort: {{ .Values.monitor.port }}}
          {{- end }}
          livenessProbe:
            httpGet: {host: 127.0.0.1, port: {{ .Values.monitor.port }}, path: /healthz}
            periodSeconds: 30
            timeoutSeconds: 10
          readinessProbe:
            httpGet: {host: 127.0.0.1, port: {{ .Values.monitor.port }}, path: /readyz}
            timeoutSeconds: 10
          volumeMounts:
            - {name: spool, mountPath: /var/lib/auditfwd}
            - {name: config, mountPath: /etc/auditfwd, readOnly: true}
            # The API server's log, and the kubelet's log names, which say what pod a container is in.
            - {name: logs, mountPath: /var/log, readOnly: true}
            {{- if .Values.kernel.enabled }}
            # Watched, to see a container's first process before it exits.
            - {name: cgroups, mountPath: /sys/fs/cgroup, readOnly: true}
            {{- end }}
            {{- range $i, $name := $secrets }}
            - {name: secret-{{ $i }}, mountPath: /run/secrets/{{ $name }}, readOnly: true}
            {{- end }}
            {{- range $i, $path := $hostPaths }}
            - {name: host-{{ $i }}, mountPath: {{ print "/host" $path | quote }}, readOnly: true}
            {{- end }}
      volumes:
        # On the node, so that the backlog outlives the pod.
        - name: spool
          hostPath: {path: {{ quote .Values.spool.hostPath }}, type: DirectoryOrCreate}
        - name: logs
          hostPath: {path: /var/log, type: Directory}
        {{- if .Values.kernel.enabled }}
        - name: cgroups
          hostPath: {path: /sys/fs/cgroup, type: Directory}
        {{- end }}
        - name: config
          configMap: {name: {{ quote .Release.Name }}}
        {{- range $i, $name := $secrets }}
        # Optional, so that events are spooled even before the secret exists.
        - name: secret-{{ $i }}
          secret: {secretName: {{ quote $name }}, optional: true, defaultMode: 256}
        {{- end }}
        {{- range $i, $path := $hostPaths }}
        - name: host-{{ $i }}
          hostPath: {path: {{ quote $path }}}
        {{- end }}
{{- end }}
