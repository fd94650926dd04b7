{{/* A cluster has one Tutti, so names are fixed. Helpers that take a list take (list $ "component"). */}}

{{/* Without app.kubernetes.io/instance, which Argo CD may overwrite to track what it owns. */}}
{{- define "tutti.selector" -}}
app.kubernetes.io/name: tutti
app.kubernetes.io/component: {{ . }}
{{- end }}

{{- define "tutti.labels" -}}
{{- $root := first . -}}
{{ include "tutti.selector" (last .) }}
app.kubernetes.io/version: {{ $root.Chart.AppVersion | quote }}
app.kubernetes.io/managed-by: {{ $root.Release.Service }}
{{- end }}

{{/* The metadata of a namespaced object that is named after its component. */}}
{{- define "tutti.metadata" -}}
name: tutti-{{ last . }}
namespace: {{ (first .).Release.Namespace | quote }}
labels: {{- include "tutti.labels" . | nindent 2 }}
{{- end }}

{{/* Takes (list $ imageValues). */}}
{{- define "tutti.image" -}}
{{- $image := last . -}}
{{- $version := $image.digest | default (toString ($image.tag | default (first .).Chart.AppVersion)) -}}
image: {{ print $image.repository (ternary ":" "@" (empty $image.digest)) $version | quote }}
imagePullPolicy: {{ $image.pullPolicy }}
{{- end }}

{{/* No version among the labels: an upgrade restarts only the pods that it changes. */}}
{{- define "tutti.podMetadata" -}}
{{- $values := get (first .).Values (last .) -}}
labels: {{- merge (include "tutti.selector" (last .) | fromYaml) ($values.podLabels | default dict) | toYaml | nindent 2 }}
{{- with $values.podAnnotations }}
annotations: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}

{{/* The fields of a pod's spec that every component takes from its values. */}}
{{- define "tutti.podSpec" -}}
{{- $values := get (first .).Values (last .) -}}
enableServiceLinks: false
{{- with (first .).Values.imagePullSecrets }}
imagePullSecrets: {{- toYaml . | nindent 2 }}
{{- end }}
{{- range $field := list "priorityClassName" "runtimeClassName" "nodeSelector" "tolerations" "affinity" }}
{{- with get $values $field }}
{{ $field }}: {{- toYaml . | nindent 2 }}
{{- end }}
{{- end }}
{{- end }}

{{/* The same, for replicas that should sit apart and meet the restricted Pod Security Standard. */}}
{{- define "tutti.replicaPodSpec" -}}
{{ include "tutti.podSpec" . }}
{{- $restricted := dict "runAsNonRoot" true "seccompProfile" (dict "type" "RuntimeDefault") "fsGroupChangePolicy" "OnRootMismatch" }}
securityContext: {{- mergeOverwrite $restricted ((get (first .).Values (last .)).podSecurityContext | default dict) | toYaml | nindent 2 }}
topologySpreadConstraints:
  {{- range $key := list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
  - topologyKey: {{ $key }}
    maxSkew: 1
    whenUnsatisfiable: ScheduleAnyway
    labelSelector:
      matchLabels: {{- include "tutti.selector" (last $) | nindent 8 }}
  {{- end }}
{{- end }}

{{- define "tutti.containerSecurityContext" -}}
allowPrivilegeEscalation: false
readOnlyRootFilesystem: true
capabilities: {drop: [ALL]}
{{- end }}

{{/* Takes a backend's values. Not empty when the chart runs that backend itself. */}}
{{- define "tutti.bundled" -}}
{{- if and .enabled (not .external.urls) }}true{{ end -}}
{{- end }}

{{/* The DNS names of a bundled backend's pods, separated by spaces. */}}
{{- define "tutti.members" -}}
{{- range $index := until (int (get (first .).Values (last .)).replicas) -}}
{{ if $index }} {{ end }}tutti-{{ last $ }}-{{ $index }}.tutti-{{ last $ }}.{{ (first $).Release.Namespace }}.svc
{{- end -}}
{{- end }}

{{/*
One server's data is no member of a cluster of three, and mixing the two would split the cluster. With the size in the
claim's name, Kubernetes refuses to change it in place and no member ever starts on another size's volume.
*/}}
{{- define "tutti.claimName" -}}
data-x{{ .replicas }}
{{- end }}

{{/* The fields that both backends' StatefulSets share. */}}
{{- define "tutti.statefulSetSpec" -}}
{{- $values := get (first .).Values (last .) -}}
replicas: {{ $values.replicas }}
serviceName: tutti-{{ last . }}
# No member is ready until a majority runs.
podManagementPolicy: Parallel
selector:
  matchLabels: {{- include "tutti.selector" (last .) | nindent 4 }}
volumeClaimTemplates:
  - apiVersion: v1
    kind: PersistentVolumeClaim
    metadata:
      name: {{ include "tutti.claimName" $values }}
    spec:
      accessModes: [ReadWriteOnce]
      {{- with $values.storage.className }}
      storageClassName: {{ quote . }}
      {{- end }}
      resources:
        requests:
          storage: {{ quote $values.storage.size }}
{{- end }}

{{/* A ServiceAccount with its cluster-wide rules. Takes (list $ "component" rules). */}}
{{- define "tutti.account" -}}
{{- $name := print "tutti-" (index . 1) -}}
apiVersion: v1
kind: ServiceAccount
metadata: {{- include "tutti.metadata" (initial .) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRole
metadata:
  name: {{ $name }}
  labels: {{- include "tutti.labels" (initial .) | nindent 4 }}
rules: {{- toYaml (last .) | nindent 2 }}
---
apiVersion: rbac.authorization.k8s.io/v1
kind: ClusterRoleBinding
metadata:
  name: {{ $name }}
  labels: {{- include "tutti.labels" (initial .) | nindent 4 }}
roleRef: {apiGroup: rbac.authorization.k8s.io, kind: ClusterRole, name: {{ $name }}}
subjects: [{kind: ServiceAccount, name: {{ $name }}, namespace: {{ quote (first .).Release.Namespace }}}]
{{- end }}

{{/* For an object with a caBundle. No template sets that field: the operator does, or cert-manager. */}}
{{- define "tutti.trustingMetadata" -}}
labels: {{- include "tutti.labels" (list $ "operator") | nindent 2 }}
{{- if .Values.certManager.enabled }}
annotations:
  cert-manager.io/inject-ca-from: {{ .Release.Namespace }}/tutti
{{- end }}
{{- end }}
