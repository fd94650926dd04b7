{{- define "tutti.networkPolicy" -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata: {{- include "tutti.metadata" . | nindent 2 }}
spec:
  podSelector:
    matchLabels: {{- include "tutti.selector" (last .) | nindent 6 }}
  policyTypes: [Ingress]
{{- end }}

{{- if .Values.networkPolicy.enabled }}
{{- $scrapers := .Values.networkPolicy.metricsFrom }}
{{ include "tutti.networkPolicy" (list $ "operator") }}
  ingress:
    # No selector can name the API server, and the gateway is for everyone who can authenticate.
    - ports: [{port: https, protocol: TCP}, {port: webhooks, protocol: TCP}]
    {{- with $scrapers }}
    - ports: [{port: metrics, protocol: TCP}]
      from: {{- toYaml . | nindent 8 }}
    {{- end }}

{{- if .Values.agent.enabled }}
---
{{ include "tutti.networkPolicy" (list $ "agent") }}
  {{- with $scrapers }}
  ingress:
    - ports: [{port: metrics, protocol: TCP}]
      from: {{- toYaml . | nindent 8 }}
  {{- end }}
{{- end }}

{{- range $backend := list "nats" "etcd" }}
{{- if include "tutti.bundled" (get $.Values $backend) }}
---
{{ include "tutti.networkPolicy" (list $ $backend) }}
  ingress:
    - ports: [{port: client, protocol: TCP}]
      from:
        - podSelector:
            matchLabels: {{- include "tutti.selector" "operator" | nindent 14 }}
    - ports: [{port: peer, protocol: TCP}]
      from:
        - podSelector:
            matchLabels: {{- include "tutti.selector" $backend | nindent 14 }}
{{- end }}
{{- end }}
{{- end }}
