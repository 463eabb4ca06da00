{{- if .Values.monitor.podMonitor -}}
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
  labels: {{ toJson .Values.monitor.labels }}
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: {{ quote .Release.Name }}
  podMetricsEndpoints:
    - port: metrics
      # The alert rules know the job by this name.
      relabelings:
        - {action: replace, targetLabel: job, replacement: auditfwd}
{{- end }}
