# Written by `npm run generate` from webhooks/. Do not edit.
validating:
  - path: /validate/coordinationsessions
    webhook:
      name: coordinationsessions.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
          resources:
            - coordinationsessions
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec
  - path: /validate/decisionrecords
    webhook:
      name: decisionrecords.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
            - DELETE
          resources:
            - decisionrecords
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec || object.metadata.?annotations != oldObject.metadata.?annotations || object.metadata.?labels != oldObject.metadata.?labels || object.metadata.?ownerReferences.orValue([]).exists(owner, !(owner in oldObject.metadata.?ownerReferences.orValue([])))
        - name: not-namespace-deletion
          expression: request.operation != 'DELETE' || !(request.userInfo.username in ["system:serviceaccount:kube-system:namespace-controller","system:kube-controller-manager"])
  - path: /validate/gpujobs
    webhook:
      name: gpujobs.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - gpujobs
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec || object.metadata.?annotations != oldObject.metadata.?annotations || object.metadata.?labels != oldObject.metadata.?labels || object.metadata.?ownerReferences.orValue([]).exists(owner, !(owner in oldObject.metadata.?ownerReferences.orValue([])))
  - path: /validate/gpuqueues
    webhook:
      name: gpuqueues.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Ignore
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
            - DELETE
          resources:
            - gpuqueues
          scope: Cluster
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec
        - name: not-namespace-deletion
          expression: request.operation != 'DELETE' || !(request.userInfo.username in ["system:serviceaccount:kube-system:namespace-controller","system:kube-controller-manager"])
  - path: /validate/leases
    webhook:
      name: leases.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - leases
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec
  - path: /validate/logs
    webhook:
      name: logs.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - logs
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec
  - path: /validate/peers
    webhook:
      name: peers.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - peers
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec || object.metadata.?annotations != oldObject.metadata.?annotations || object.metadata.?labels != oldObject.metadata.?labels || object.metadata.?ownerReferences.orValue([]).exists(owner, !(owner in oldObject.metadata.?ownerReferences.orValue([])))
mutating:
  - path: /mutate/decisionrecords
    webhook:
      name: decisionrecords.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - decisionrecords
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec || object.metadata.?annotations != oldObject.metadata.?annotations || object.metadata.?labels != oldObject.metadata.?labels || object.metadata.?ownerReferences.orValue([]).exists(owner, !(owner in oldObject.metadata.?ownerReferences.orValue([])))
  - path: /mutate/gpujobs
    webhook:
      name: gpujobs.tutti.dev
      admissionReviewVersions:
        - v1
      failurePolicy: Fail
      sideEffects: None
      timeoutSeconds: 10
      rules:
        - apiGroups:
            - tutti.dev
          apiVersions:
            - v1
          operations:
            - CREATE
            - UPDATE
          resources:
            - gpujobs
          scope: Namespaced
      matchConditions:
        - name: a-change-worth-checking
          expression: request.operation != 'UPDATE' || object.?spec != oldObject.?spec || object.metadata.?annotations != oldObject.metadata.?annotations || object.metadata.?labels != oldObject.metadata.?labels || object.metadata.?ownerReferences.orValue([]).exists(owner, !(owner in oldObject.metadata.?ownerReferences.orValue([])))
