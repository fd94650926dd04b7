apiVersion: v1
kind: Service
metadata:
  name: tutti
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "tutti.labels" (list $ "operator") | nindent 4 }}
spec:
  selector: {{- include "tutti.selector" "operator" | nindent 4 }}
  ports:
    - {name: https, port: 443, targetPort: https}
    - {name: webhooks, port: 9443, targetPort: webhooks}
{{- if .Values.externalService.enabled }}
---
apiVersion: v1
kind: Service
metadata:
  name: tutti-external
  namespace: {{ quote .Release.Namespace }}
  labels: {{- include "tutti.labels" (list $ "operator") | nindent 4 }}
  {{- with .Values.externalService.annotations }}
  annotations: {{- toYaml . | nindent 4 }}
  {{- end }}
spec:
  type: {{ .Values.externalService.type }}
  selector: {{- include "tutti.selector" "operator" | nindent 4 }}
  ports: [{name: https, port: 443, targetPort: https}]
{{- end }}
