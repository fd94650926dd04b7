{{- if include "tutti.bundled" .Values.nats }}
{{- $nats := .Values.nats }}
{{- $members := include "tutti.members" (list $ "nats") | splitList " " }}
{{- $clustered := gt (len $members) 1 -}}
apiVersion: v1
kind: ConfigMap
metadata: {{- include "tutti.metadata" (list $ "nats") | nindent 2 }}
data:
  nats.conf: |
    server_name: $POD_NAME
    port: 4222
    http_port: 8222
    authorization { user: tutti, password: $QUOTED_PASSWORD, timeout: 5 }
    jetstream { store_dir: /data, sync_interval: always }
    {{- if $clustered }}
    cluster {
      name: tutti
      port: 6222
      # Clients know every member by name. A pod's address may later be someone else's.
      no_advertise: true
      connect_retries: 600
      authorization { user: tutti, password: $QUOTED_PASSWORD, timeout: 5 }
      routes: [{{ range $index, $_ := $members }}{{ if $index }}, {{ end }}$ROUTE_{{ $index }}{{ end }}]
    }
    {{- end }}
---
apiVersion: v1
kind: Service
metadata: {{- include "tutti.metadata" (list $ "nats") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "tutti.selector" "nats" | nindent 4 }}
  ports: [{name: client, port: 4222}, {name: peer, port: 6222}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "tutti.metadata" (list $ "nats") | nindent 2 }}
spec:
  {{- include "tutti.statefulSetSpec" (list $ "nats") | nindent 2 }}
  template:
    metadata: {{- include "tutti.podMetadata" (list $ "nats") | nindent 6 }}
    spec:
      automountServiceAccountToken: false
      {{- include "tutti.replicaPodSpec" (list $ "nats") | nindent 6 }}
      containers:
        - name: nats
          {{- include "tutti.image" (list $ $nats.image) | nindent 10 }}
          command: [nats-server, --config, /etc/nats/nats.conf]
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}}
            # The container waits until the operator has made this Secret.
            - {name: PASSWORD, valueFrom: {secretKeyRef: {name: tutti-nats, key: password}}}
            # NATS parses a variable's value, and would take 1e3 for a number.
            - {name: QUOTED_PASSWORD, value: '"$(PASSWORD)"'}
            {{- if $clustered }}
            {{- range $index, $host := $members }}
            - {name: ROUTE_{{ $index }}, value: '"nats://tutti:$(PASSWORD)@{{ $host }}:6222"'}
            {{- end }}
            {{- end }}
          ports:
            - {name: client, containerPort: 4222}
            - {name: peer, containerPort: 6222}
            - {name: monitor, containerPort: 8222}
          # The whole check once, so that a rolling update waits until this server's streams have caught up.
          startupProbe:
            httpGet: {path: /healthz, port: monitor}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 1800
          readinessProbe:
            httpGet: {path: "/healthz?js-server-only=true", port: monitor}
            periodSeconds: 3
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: "/healthz?js-enabled-only=true", port: monitor}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml $nats.resources | nindent 12 }}
          securityContext: {{- include "tutti.containerSecurityContext" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: config, mountPath: /etc/nats, readOnly: true}
            - {name: {{ include "tutti.claimName" $nats }}, mountPath: /data}
      volumes:
        - {name: config, configMap: {name: tutti-nats}}
{{- end }}
