{{- if .Values.agent.enabled }}
{{- $rule := dict "apiGroups" (list "") "resources" (list "nodes") "verbs" (list "get" "watch" "patch") }}
{{- $owned := .Files.Get "generated/agent-metadata.yaml" | fromYaml }}
{{- include "tutti.account" (list $ "agent" (list $rule)) }}
---
# RBAC can only allow every field of every Node. This narrows it.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: tutti-agent
  labels: {{- include "tutti.labels" (list $ "agent") | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    matchPolicy: Equivalent
    namespaceSelector: {}
    objectSelector: {}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [nodes], operations: [UPDATE], scope: "*"}
  matchConditions:
    - name: is-the-agent
      expression: request.userInfo.username == "system:serviceaccount:{{ .Release.Namespace }}:tutti-agent"
  variables:
    {{- range $field := list "labels" "annotations" }}
    - name: {{ $field }}Before
      expression: oldObject.metadata.?{{ $field }}.orValue({})
    - name: {{ $field }}After
      expression: object.metadata.?{{ $field }}.orValue({})
    - name: {{ $field }}Changed
      expression: >-
        variables.{{ $field }}Before.filter(key, !(key in variables.{{ $field }}After)) +
        variables.{{ $field }}After.filter(key,
        !(key in variables.{{ $field }}Before) || variables.{{ $field }}Before[key] != variables.{{ $field }}After[key])
    {{- end }}
  validations:
    - message: the Tutti agent may change only the Node that it runs on
      expression: >-
        request.userInfo.?extra[?"authentication.kubernetes.io/node-name"].orValue([]) == [object.metadata.name]
    - message: the Tutti agent may change only labels and annotations
      expression: >-
        object.?spec == oldObject.?spec
        {{- range list "finalizers" "ownerReferences" "generateName" }} &&
        object.metadata.?{{ . }} == oldObject.metadata.?{{ . }}
        {{- end }}
    - message: the Tutti agent may change only its own labels
      expression: >-
        variables.labelsChanged.all(key, key in {{ toJson $owned.labels }} || key.startsWith({{ toJson $owned.labelPrefix }}))
    - message: the Tutti agent may change only its own annotations
      expression: >-
        variables.annotationsChanged.all(key, key in {{ toJson $owned.annotations }})
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: tutti-agent
  labels: {{- include "tutti.labels" (list $ "agent") | nindent 4 }}
spec:
  policyName: tutti-agent
  validationActions: [Deny]
{{- end }}
