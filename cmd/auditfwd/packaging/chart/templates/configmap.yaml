apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
data:
  {{- include "auditfwd.files" . | nindent 2 | replace "\n  \n" "\n\n" }}
