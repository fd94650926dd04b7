{{/* Rules between values, which values.schema.json does not express. */}}
{{- range $backend := list "nats" "etcd" }}
{{- with (get $.Values $backend).external }}
{{- if and (not .urls) (omit . "urls" | values | compact) }}
{{- fail (printf "%[1]s.external has credentials, but %[1]s.external.urls is empty" $backend) }}
{{- end }}
{{- if and .urls (not (get $.Values $backend).enabled) }}
{{- fail (printf "%[1]s.enabled=false means no %[1]s at all; to use %[1]s.external.urls, leave it true" $backend) }}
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
{{- with .Values.certManager.issuerRef }}
{{- if not (and .name $.Values.certManager.enabled) }}
{{- fail "certManager.issuerRef needs a name, and certManager.enabled=true" }}
{{- end }}
{{- end }}
{{- $decided := dict "TUTTI_KUBELET_DIR" "agent.kubeletDir" "TUTTI_DEVICE_PLUGIN" "agent.devicePlugin" "TUTTI_INJECTION" "agent.injection" "TUTTI_IGNORE_XIDS" "agent.ignoreXids" "TUTTI_RESOURCE_NAME" "config.gpu.resourceName" "TUTTI_DEVICE_PLUGIN_DIR" "the chart" "TUTTI_NODE_NAME" "the chart" "TUTTI_HOST_ROOT" "the chart" "TUTTI_STATE_DIR" "the chart" "TUTTI_PORT" "the chart" }}
{{- range .Values.agent.extraEnv }}
{{- if hasKey $decided .name }}
{{- fail (printf "agent.extraEnv may not have %s, which %s sets" .name (get $decided .name)) }}
{{- end }}
{{- end }}
{{- if and .Values.llmApiKeySecret (not .Values.config.llm) }}
{{- fail "llmApiKeySecret is set, but config.llm is not" }}
{{- end }}
