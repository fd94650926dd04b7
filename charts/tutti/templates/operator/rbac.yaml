{{- $rules := .Files.Get "files/operator-rules.yaml" | fromYaml }}
{{- include "tutti.account" (list $ "operator" $rules.cluster) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata: {{- include "tutti.metadata" (list $ "operator") | nindent 2 }}
rules: {{- toYaml $rules.namespace | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata: {{- include "tutti.metadata" (list $ "operator") | nindent 2 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: Role, name: tutti-operator}
subjects: [{kind: ServiceAccount, name: tutti-operator, namespace: {{ quote .Release.Namespace }}}]
