{{- define "tutti.certManagerHead" -}}
apiVersion: cert-manager.io/v1
kind: {{ index . 1 }}
metadata:
  name: {{ last . }}
  namespace: {{ quote (first .).Release.Namespace }}
  labels: {{- include "tutti.labels" (list (first .) "operator") | nindent 4 }}
{{- end }}

{{- if .Values.certManager.enabled }}
{{- $service := printf "tutti.%s.svc" .Release.Namespace }}
{{- $names := list $service (print $service ".cluster.local") }}
{{- $addresses := list }}
{{- range dig "certificates" "extraHosts" list .Values.config }}
{{- if regexMatch "^[0-9.]+$|:" . }}{{ $addresses = append $addresses . }}{{ else }}{{ $names = append $names . }}{{ end }}
{{- end }}
{{ include "tutti.certManagerHead" (list $ "Certificate" "tutti") }}
spec:
  secretName: tutti-cert-manager
  dnsNames: {{ toJson $names }}
  {{- with $addresses }}
  ipAddresses: {{ toJson . }}
  {{- end }}
  {{- with dig "certificates" "validity" "" .Values.config }}
  duration: {{ . }}
  {{- end }}
  privateKey: {algorithm: ECDSA, rotationPolicy: Always}
  issuerRef: {{ .Values.certManager.issuerRef | default (dict "kind" "Issuer" "name" "tutti-ca") | toJson }}
{{- if not .Values.certManager.issuerRef }}
---
# A lasting CA, so that renewing the certificate never changes caBundle.
{{ include "tutti.certManagerHead" (list $ "Issuer" "tutti-self-signed") }}
spec:
  selfSigned: {}
---
{{ include "tutti.certManagerHead" (list $ "Certificate" "tutti-ca") }}
spec:
  isCA: true
  commonName: Tutti CA
  secretName: tutti-cert-manager-ca
  duration: 87600h0m0s
  privateKey: {algorithm: ECDSA, rotationPolicy: Never}
  issuerRef: {kind: Issuer, name: tutti-self-signed}
---
{{ include "tutti.certManagerHead" (list $ "Issuer" "tutti-ca") }}
spec:
  ca: {secretName: tutti-cert-manager-ca}
{{- end }}
{{- end }}
