{{/* The part of the operator's configuration file that the chart works out. */}}
{{- define "tutti.wiring" -}}
gateway: {aggregatedApi: {{ .Values.apiService.enabled }}}
{{- if .Values.certManager.enabled }}
certificates:
  files:
    certFile: /etc/tutti/secrets/tutti-cert-manager/tls.crt
    keyFile: /etc/tutti/secrets/tutti-cert-manager/tls.key
    caFile: /etc/tutti/secrets/tutti-cert-manager/ca.crt
{{- end }}
passwords:
  {{- range $backend := list "nats" "etcd" }}
  {{- if include "tutti.bundled" (get $.Values $backend) }}
  - {secret: tutti-{{ $backend }}, file: /run/tutti/{{ $backend }}-password}
  {{- end }}
  {{- end }}

{{- if include "tutti.bundled" .Values.nats }}
nats:
  servers:
    {{- range include "tutti.members" (list $ "nats") | splitList " " }}
    - nats://{{ . }}:4222
    {{- end }}
  user: tutti
  passwordFile: /run/tutti/nats-password
{{- else if .Values.nats.enabled }}
nats:
  servers: {{ toJson .Values.nats.external.urls }}
  {{- include "tutti.credentials" .Values.nats.external | nindent 2 }}
{{- end }}

{{- if include "tutti.bundled" .Values.etcd }}
etcd:
  urls:
    {{- range include "tutti.members" (list $ "etcd") | splitList " " }}
    - http://{{ . }}:2379
    {{- end }}
  user: root
  passwordFile: /run/tutti/etcd-password
  enableAuthentication: true
{{- else if .Values.etcd.enabled }}
etcd:
  urls: {{ toJson .Values.etcd.external.urls }}
  {{- include "tutti.credentials" .Values.etcd.external | nindent 2 }}
{{- end }}

{{- with .Values.llmApiKeySecret }}
llm: {apiKeyFile: /etc/tutti/secrets/{{ . }}/apiKey}
{{- end }}

licenseAuthorities:
  {{- range .Values.licenseAuthorities }}
  - {{ pick . "name" "url" "clusterId" "namespaces" | toYaml | nindent 4 }}
    licenseIdFile: /etc/tutti/secrets/{{ .licenseSecret }}/licenseId
    {{- with .caSecret }}
    caFile: /etc/tutti/secrets/{{ . }}/ca.crt
    {{- end }}
  {{- end }}
{{- end }}

{{/* Takes the `external` values of a backend. */}}
{{- define "tutti.credentials" -}}
{{- with .user }}
user: {{ quote . }}
{{- end }}
{{- range $key := list "password" "token" "creds" }}
{{- with get $ (print $key "Secret") }}
{{ $key }}File: /etc/tutti/secrets/{{ . }}/{{ $key }}
{{- end }}
{{- end }}
{{- if or .caSecret .clientCertificateSecret }}
tls:
  {{- with .caSecret }}
  caFile: /etc/tutti/secrets/{{ . }}/ca.crt
  {{- end }}
  {{- with .clientCertificateSecret }}
  certFile: /etc/tutti/secrets/{{ . }}/tls.crt
  keyFile: /etc/tutti/secrets/{{ . }}/tls.key
  {{- end }}
{{- end }}
{{- end }}

{{- define "tutti.config" -}}
{{- $wiring := include "tutti.wiring" . | fromYaml }}
{{- with $wiring.Error }}{{ fail . }}{{ end }}
{{- range $key, $value := $wiring }}{{ if not $value }}{{ $_ := unset $wiring $key }}{{ end }}{{ end }}
{{- mergeOverwrite (deepCopy .Values.config) $wiring | toYaml }}
{{- end }}

{{/* The Secrets whose files the configuration names, separated by spaces. */}}
{{- define "tutti.mountedSecrets" -}}
{{- range regexFindAll "/etc/tutti/secrets/[^/]+" (include "tutti.config" .) -1 | uniq }} {{ base . }}{{ end -}}
{{- end }}
