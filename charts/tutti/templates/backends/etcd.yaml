{{- if include "tutti.bundled" .Values.etcd }}
{{- $etcd := .Values.etcd }}
{{- $self := printf "$(POD_NAME).tutti-etcd.%s.svc" .Release.Namespace }}
{{- $peers := list }}
{{- range $index, $host := include "tutti.members" (list $ "etcd") | splitList " " }}
{{- $peers = append $peers (printf "tutti-etcd-%d=http://%s:2380" $index $host) }}
{{- end -}}
apiVersion: v1
kind: Service
metadata: {{- include "tutti.metadata" (list $ "etcd") | nindent 2 }}
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: {{- include "tutti.selector" "etcd" | nindent 4 }}
  ports: [{name: client, port: 2379}, {name: peer, port: 2380}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata: {{- include "tutti.metadata" (list $ "etcd") | nindent 2 }}
spec:
  {{- include "tutti.statefulSetSpec" (list $ "etcd") | nindent 2 }}
  template:
    metadata: {{- include "tutti.podMetadata" (list $ "etcd") | nindent 6 }}
    spec:
      automountServiceAccountToken: false
      {{- include "tutti.replicaPodSpec" (list $ "etcd") | nindent 6 }}
      containers:
        # etcd takes no password at start: the operator sets one, and turns authentication on, when it first connects.
        - name: etcd
          {{- include "tutti.image" (list $ $etcd.image) | nindent 10 }}
          command:
            - etcd
            - --name=$(POD_NAME)
            - --data-dir=/data/etcd
            - --listen-client-urls=http://0.0.0.0:2379
            - --advertise-client-urls=http://{{ $self }}:2379
            - --listen-metrics-urls=http://0.0.0.0:2381
            {{- if gt (len $peers) 1 }}
            - --listen-peer-urls=http://0.0.0.0:2380
            - --initial-advertise-peer-urls=http://{{ $self }}:2380
            - --initial-cluster={{ join "," $peers }}
            {{- else }}
            - --listen-peer-urls=http://127.0.0.1:2380
            - --initial-advertise-peer-urls=http://127.0.0.1:2380
            - --initial-cluster=$(POD_NAME)=http://127.0.0.1:2380
            {{- end }}
            - --auto-compaction-mode=periodic
            - --auto-compaction-retention=5m
          env:
            - {name: POD_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: metadata.name}}}
          ports:
            - {name: client, containerPort: 2379}
            - {name: peer, containerPort: 2380}
            - {name: monitor, containerPort: 2381}
          startupProbe:
            httpGet: {path: /readyz, port: monitor}
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 600
          readinessProbe:
            httpGet: {path: /readyz, port: monitor}
            periodSeconds: 3
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /livez, port: monitor}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml $etcd.resources | nindent 12 }}
          securityContext: {{- include "tutti.containerSecurityContext" . | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: {{ include "tutti.claimName" $etcd }}, mountPath: /data}
{{- end }}
