{{- if .Values.apiService.enabled -}}
apiVersion: apiregistration.k8s.io/v1
kind: APIService
metadata:
  name: v1.gateway.tutti.dev
  {{- include "tutti.trustingMetadata" $ | nindent 2 }}
spec:
  group: gateway.tutti.dev
  version: v1
  groupPriorityMinimum: 1000
  versionPriority: 15
  service: {name: tutti, namespace: {{ quote .Release.Namespace }}, port: 443}
---
# Anyone may knock. The gateway authorises each call itself.
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tutti-gateway-caller
  labels: {{- include "tutti.labels" (list $ "api") | nindent 4 }}
rules:
  - {apiGroups: [gateway.tutti.dev], resources: [tuttigateways], verbs: [get]}
  - {apiGroups: [gateway.tutti.dev], resources: [tuttigateways/proxy], verbs: [get, create, update, patch, delete]}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: tutti-gateway-caller
  labels: {{- include "tutti.labels" (list $ "api") | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: tutti-gateway-caller}
subjects: [{apiGroup: rbac.authorization.k8s.io, kind: Group, name: "system:authenticated"}]
{{- end }}
