{{- $added := .Files.Get "files/tenant-rules.yaml" | fromYaml }}
{{- $builtIn := dict "viewer" "view" "editor" "edit" "admin" "admin" }}
{{- $rules := list }}
{{- range $role := list "viewer" "editor" "admin" }}
{{- $rules = concat $rules (get $added $role) }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: tutti-{{ $role }}
  labels:
    {{- include "tutti.labels" (list $ "api") | nindent 4 }}
    {{- if $.Values.rbac.aggregate }}
    rbac.authorization.k8s.io/aggregate-to-{{ get $builtIn $role }}: "true"
    {{- end }}
rules: {{- toYaml $rules | nindent 2 }}
{{- end }}
