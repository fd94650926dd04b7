{{- if .Values.agent.enabled }}
{{- $agent := .Values.agent -}}
apiVersion: apps/v1
kind: DaemonSet
metadata: {{- include "tutti.metadata" (list $ "agent") | nindent 2 }}
spec:
  updateStrategy:
    type: RollingUpdate
    # Two agents on one node would fight over one socket.
    rollingUpdate: {maxSurge: 0, maxUnavailable: 10%}
  selector:
    matchLabels: {{- include "tutti.selector" "agent" | nindent 6 }}
  template:
    metadata: {{- include "tutti.podMetadata" (list $ "agent") | nindent 6 }}
    spec:
      serviceAccountName: tutti-agent
      {{- include "tutti.podSpec" (list $ "agent") | nindent 6 }}
      containers:
        - name: agent
          {{- include "tutti.image" (list $ .Values.image) | nindent 10 }}
          command: [node, --max-semi-space-size=1, /app/agent/main.js, run]
          env:
            - {name: TUTTI_NODE_NAME, valueFrom: {fieldRef: {apiVersion: v1, fieldPath: spec.nodeName}}}
            - {name: TUTTI_HOST_ROOT, value: /host}
            - {name: TUTTI_KUBELET_DIR, value: {{ quote $agent.kubeletDir }}}
            - {name: TUTTI_DEVICE_PLUGIN, value: {{ quote $agent.devicePlugin }}}
            - {name: TUTTI_INJECTION, value: {{ $agent.injection }}}
            {{- with $agent.ignoreXids }}
            - {name: TUTTI_IGNORE_XIDS, value: {{ join "," . | quote }}}
            {{- end }}
            {{- with dig "gpu" "resourceName" "" .Values.config }}
            - {name: TUTTI_RESOURCE_NAME, value: {{ quote . }}}
            {{- end }}
            {{- with $agent.extraEnv }}
            {{- toYaml . | nindent 12 }}
            {{- end }}
          ports: [{name: metrics, containerPort: 9410}]
          startupProbe:
            httpGet: {path: /healthz, port: metrics}
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: {path: /readyz, port: metrics}
            periodSeconds: 3
            timeoutSeconds: 5
          livenessProbe:
            httpGet: {path: /healthz, port: metrics}
            timeoutSeconds: 10
            failureThreshold: 6
          resources: {{- toYaml $agent.resources | nindent 12 }}
          # Privileged, to open /dev/nvidia* without being given a GPU.
          securityContext: {privileged: true, runAsUser: 0, readOnlyRootFilesystem: true}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - {name: host, mountPath: /host, readOnly: true, mountPropagation: HostToContainer}
            - {name: device-plugins, mountPath: /var/lib/kubelet/device-plugins}
            - {name: pod-resources, mountPath: {{ print $agent.kubeletDir "/pod-resources" | quote }}}
            - {name: plugins-registry, mountPath: {{ print $agent.kubeletDir "/plugins_registry" | quote }}, readOnly: true}
            - {name: state, mountPath: /var/lib/tutti-agent}
      volumes:
        - {name: host, hostPath: {path: /, type: Directory}}
        - {name: device-plugins, hostPath: {path: /var/lib/kubelet/device-plugins, type: DirectoryOrCreate}}
        # A node whose kubelet has another root must not keep the pod from starting. The agent's log then says so.
        - {name: pod-resources, hostPath: {path: {{ print $agent.kubeletDir "/pod-resources" | quote }}, type: DirectoryOrCreate}}
        - {name: plugins-registry, hostPath: {path: {{ print $agent.kubeletDir "/plugins_registry" | quote }}, type: DirectoryOrCreate}}
        - {name: state, hostPath: {path: /var/lib/tutti-agent, type: DirectoryOrCreate}}
{{- if hasPrefix "system-" $agent.priorityClassName }}
---
# GKE admits pods of a system priority outside kube-system only where a quota mentions it.
apiVersion: v1
kind: ResourceQuota
metadata: {{- include "tutti.metadata" (list $ "agent") | nindent 2 }}
spec:
  hard: {pods: 1M}
  scopeSelector:
    matchExpressions:
      - {scopeName: PriorityClass, operator: In, values: [system-node-critical, system-cluster-critical]}
{{- end }}
{{- end }}
