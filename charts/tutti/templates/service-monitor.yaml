{{- if .Values.serviceMonitor.enabled }}
{{- range $component := compact (list "operator" (ternary "agent" "" .Values.agent.enabled)) }}
---
apiVersion: v1
kind: Service
metadata:
  name: tutti-{{ $component }}-metrics
  namespace: {{ quote $.Release.Namespace }}
  labels:
    {{- include "tutti.labels" (list $ $component) | nindent 4 }}
    tutti.dev/metrics: "true"
spec:
  clusterIP: None
  selector: {{- include "tutti.selector" $component | nindent 4 }}
  ports: [{name: metrics, port: 80, targetPort: metrics}]
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata:
  name: tutti
  namespace: {{ quote .Release.Namespace }}
  labels: {{- merge (include "tutti.labels" (list $ "metrics") | fromYaml) .Values.serviceMonitor.labels | toYaml | nindent 4 }}
spec:
  selector:
    matchLabels: {tutti.dev/metrics: "true"}
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      # A series' own `namespace` and `pod` name the tenant's, not Tutti's.
      honorLabels: true
{{- end }}
