{{- if (.Values.hub).enabled }}
{{- $hub := .Values.hub }}
{{- $secrets := append (.Values.secrets | default list) $hub.secret | uniq }}
{{- if eq (int $hub.port) (int .Values.monitor.port) }}
{{- fail "hub.port and monitor.port are the same: change one" }}
{{- end }}
{{- if .Values.spool.seal }}
{{- fail "a hub's spool cannot be sealed: set spool.seal on the nodes only" }}
{{- end }}
{{- include "auditfwd.check" (dict "Values" .Values "secrets" $secrets "hostPaths" list) -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
spec:
  type: {{ $hub.serviceType }}
  selector:
    app.kubernetes.io/name: {{ quote .Release.Name }}
  ports:
    - {name: relay, port: {{ $hub.port }}, targetPort: relay}
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
spec:
  serviceName: {{ quote .Release.Name }}
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ quote .Release.Name }}
  template:
    metadata:
      labels:
        app.kubernetes.io/name: {{ quote .Release.Name }}
      annotations:
        # The configuration is read only at the start, so a change must replace the pod.
        checksum/config: {{ include "auditfwd.files" . | sha256sum | quote }}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        # Else each start would open the spool's files to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      nodeSelector:
        {{- merge (dict "kubernetes.io/os" "linux") (.Values.nodeSelector | default dict) | toYaml | nindent 8 }}
      {{- range $key, $value := pick .Values "affinity" "imagePullSecrets" }}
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
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          resources:
            {{- toYaml .Values.resources | nindent 12 }}
          ports:
            - {name: relay, containerPort: {{ $hub.port }}}
            - {name: metrics, containerPort: {{ .Values.monitor.port }}}
          # There is no readiness probe: /readyz fails for one bad line of the tokens, which must not cut off every node.
          livenessProbe:
            httpGet: {port: metrics, path: /healthz}
            periodSeconds: 30
            timeoutSeconds: 10
          volumeMounts:
            - {name: spool, mountPath: /var/lib/auditfwd}
            - {name: config, mountPath: /etc/auditfwd, readOnly: true}
            {{- range $i, $name := $secrets }}
            - {name: secret-{{ $i }}, mountPath: /run/secrets/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        - name: config
          configMap: {name: {{ quote .Release.Name }}}
        {{- range $i, $name := $secrets }}
        - name: secret-{{ $i }}
          secret: {secretName: {{ quote $name }}, optional: {{ ne $name $hub.secret }}, defaultMode: 288}
        {{- end }}
  # The claim outlives the pod and the release, since it holds entries that their nodes have let go.
  volumeClaimTemplates:
    - metadata:
        name: spool
      spec:
        accessModes: [ReadWriteOnce]
        {{- with $hub.storageClass }}
        storageClassName: {{ quote . }}
        {{- end }}
        resources:
          requests:
            storage: {{ quote $hub.volumeSize }}
{{- end }}
