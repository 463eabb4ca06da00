apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ .Release.Name }}
  namespace: {{ .Release.Namespace }}
data:
  {{- include "auditfwd.files" . | nindent 2 | replace "\n  \n" "\n\n" }}
