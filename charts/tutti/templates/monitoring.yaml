{{/* Takes (list $ "component" moreLabels). */}}
{{- define "tutti.monitoringMetadata" -}}
name: tutti-{{ index . 1 }}
namespace: {{ quote (first .).Release.Namespace }}
labels: {{- merge (include "tutti.labels" (initial .) | fromYaml) (last . | default dict) | toYaml | nindent 2 }}
{{- end }}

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
    tutti.dev/scrape-job: tutti-{{ $component }}
spec:
  clusterIP: None
  selector: {{- include "tutti.selector" $component | nindent 4 }}
  ports: [{name: metrics, port: 80, targetPort: metrics}]
{{- end }}
---
apiVersion: monitoring.coreos.com/v1
kind: ServiceMonitor
metadata: {{- include "tutti.monitoringMetadata" (list $ "metrics" .Values.serviceMonitor.labels) | nindent 2 }}
spec:
  jobLabel: tutti.dev/scrape-job
  selector:
    matchExpressions: [{key: tutti.dev/scrape-job, operator: Exists}]
  endpoints:
    - port: metrics
      interval: {{ .Values.serviceMonitor.interval }}
      relabelings: [{action: replace, sourceLabels: [__meta_kubernetes_pod_node_name], targetLabel: node}]
{{- end }}

{{- if .Values.prometheusRule.enabled }}
---
apiVersion: monitoring.coreos.com/v1
kind: PrometheusRule
metadata: {{- include "tutti.monitoringMetadata" (list $ "alerts" .Values.prometheusRule.labels) | nindent 2 }}
spec: {{- .Files.Get "files/alerts.yaml" | fromYaml | toYaml | nindent 2 }}
{{- end }}

{{- if .Values.grafanaDashboard.enabled }}
---
apiVersion: v1
kind: ConfigMap
metadata: {{- include "tutti.monitoringMetadata" (list $ "dashboard" .Values.grafanaDashboard.labels) | nindent 2 }}
data:
  tutti.json: {{ .Files.Get "generated/dashboard.json" | fromJson | toJson | quote }}
{{- end }}
