{{- $config := include "tutti.config" . }}
{{- $secrets := include "tutti.mountedSecrets" . | splitList " " | compact -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "tutti.metadata" (list $ "operator") | nindent 2 }}
data:
  config.yaml: | {{- $config | nindent 4 }}
---
apiVersion: apps/v1
kind: Deployment
metadata: {{- include "tutti.metadata" (list $ "operator") | nindent 2 }}
spec:
  replicas: {{ .Values.operator.replicas }}
  strategy:
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 100%}
  selector:
    matchLabels: {{- include "tutti.selector" "operator" | nindent 6 }}
  template:
    {{- $metadata := include "tutti.podMetadata" (list $ "operator") | fromYaml }}
    metadata: {{- merge (dict "annotations" (dict "tutti.dev/config-hash" (sha256sum $config))) $metadata | toYaml | nindent 6 }}
    spec:
      serviceAccountName: tutti-operator
      {{- include "tutti.replicaPodSpec" (list $ "operator") | nindent 6 }}
      containers:
        - name: operator
          {{- include "tutti.image" (list $ .Values.image) | nindent 10 }}
          # Left alone, V8 sizes its heap by the memory limit rather than by the work.
          command: [node, --max-semi-space-size=4, --heap-growing-percent=30, /app/operator/main.js]
          args: [--config, /etc/tutti/config/config.yaml]
          {{- with .Values.operator.extraEnv }}
          env: {{- toYaml . | nindent 12 }}
          {{- end }}
          ports:
            - {name: https, containerPort: 8443}
            - {name: webhooks, containerPort: 9443}
            - {name: metrics, containerPort: 8080}
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 2
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml .Values.operator.resources | nindent 12 }}
          securityContext: {{- include "tutti.containerSecurityContext" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/tutti/config, readOnly: true}
            - {name: passwords, mountPath: /run/tutti}
            {{- range $index, $name := $secrets }}
            - {name: secret-{{ $index }}, mountPath: /etc/tutti/secrets/{{ $name }}, readOnly: true}
            {{- end }}
      volumes:
        - {name: config, configMap: {name: tutti-operator}}
        # The operator cannot mount Secrets that it has yet to make, so it copies them here.
        - {name: passwords, emptyDir: {medium: Memory, sizeLimit: 1Mi}}
        {{- range $index, $name := $secrets }}
        # Only the certificate is worth waiting for. A missing password must not stop GpuJobs.
        - {name: secret-{{ $index }}, secret: {secretName: {{ quote $name }}, optional: {{ ne $name "tutti-cert-manager" }}}}
        {{- end }}
