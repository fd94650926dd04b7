# The operator finds out whether a job's Secret exists by a dry run of creating it. RBAC cannot allow dry runs alone.
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicy
metadata:
  name: tutti-operator-secrets
  labels: {{- include "tutti.labels" (list $ "operator") | nindent 4 }}
spec:
  failurePolicy: Fail
  matchConstraints:
    matchPolicy: Equivalent
    namespaceSelector: {}
    objectSelector: {}
    resourceRules:
      - {apiGroups: [""], apiVersions: [v1], resources: [secrets], operations: [CREATE], scope: "*"}
  matchConditions:
    - name: is-the-operator
      expression: request.userInfo.username == "system:serviceaccount:{{ .Release.Namespace }}:tutti-operator"
  validations:
    - message: the Tutti operator may create Secrets only in its own namespace
      expression: request.dryRun || request.namespace == {{ quote .Release.Namespace }}
---
apiVersion: admissionregistration.k8s.io/v1
kind: ValidatingAdmissionPolicyBinding
metadata:
  name: tutti-operator-secrets
  labels: {{- include "tutti.labels" (list $ "operator") | nindent 4 }}
spec:
  policyName: tutti-operator-secrets
  validationActions: [Deny]
