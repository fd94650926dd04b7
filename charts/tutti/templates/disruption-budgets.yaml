{{- range $component := list "operator" "nats" "etcd" }}
{{- $values := get $.Values $component }}
{{- if and (gt (int $values.replicas) 1) (or (eq $component "operator") (include "tutti.bundled" $values)) }}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata: {{- include "tutti.metadata" (list $ $component) | nindent 2 }}
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: {{- include "tutti.selector" $component | nindent 6 }}
{{- end }}
{{- end }}
