{{- $webhooks := .Files.Get "files/webhooks.yaml" | fromYaml }}
{{- range $type := list "validating" "mutating" }}
{{- with get $webhooks $type }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: {{ title $type }}WebhookConfiguration
metadata:
  name: tutti
  {{- include "tutti.trustingMetadata" $ | nindent 2 }}
webhooks:
  {{- range . }}
  - clientConfig:
      service: {name: tutti, namespace: {{ quote $.Release.Namespace }}, port: 9443, path: {{ .path }}}
    {{- toYaml .webhook | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
