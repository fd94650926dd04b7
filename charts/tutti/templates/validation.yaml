{{/* Rules between values, which values.schema.json does not express. */}}
{{- range $backend := list "nats" "etcd" }}
{{- with (get $.Values $backend).external }}
{{- if and (not .urls) (omit . "urls" | values | compact) }}
{{- fail (printf "%[1]s.external has credentials, but %[1]s.external.urls is empty" $backend) }}
{{- end }}
{{- if ne (empty .user) (empty .passwordSecret) }}
{{- fail (printf "%[1]s.external.user and %[1]s.external.passwordSecret go together" $backend) }}
{{- end }}
{{- if gt (len (compact (list .passwordSecret .tokenSecret .credsSecret))) 1 }}
{{- fail (printf "%s.external: give one of passwordSecret, tokenSecret and credsSecret" $backend) }}
{{- end }}
{{- if and (or .caSecret .clientCertificateSecret) (contains "http://" (join " " .urls)) }}
{{- fail (printf "%s.external has certificates, so its urls must be https" $backend) }}
{{- end }}
{{- end }}
{{- end }}
{{- if and .Values.llmApiKeySecret (not .Values.config.llm) }}
{{- fail "llmApiKeySecret is set, but config.llm is not" }}
{{- end }}
