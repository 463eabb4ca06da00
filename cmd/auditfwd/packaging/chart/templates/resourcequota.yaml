{{- if and (not (.Values.hub).enabled) (hasPrefix "system-" (.Values.priorityClassName | default "")) (ne (toString .Values.priorityQuota) "false") -}}
# It limits nothing. GKE admits pods of this class outside kube-system only if a quota covers them.
apiVersion: v1
kind: ResourceQuota
metadata:
  name: {{ quote .Release.Name }}
  namespace: {{ quote .Release.Namespace }}
spec:
  hard:
    pods: 1M
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [{{ quote .Values.priorityClassName }}]}
{{- end }}
