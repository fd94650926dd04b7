# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: gpuqueues.tutti.dev
spec:
  group: tutti.dev
  scope: Cluster
  names:
    kind: GpuQueue
    listKind: GpuQueueList
    plural: gpuqueues
    singular: gpuqueue
    shortNames:
      - gq
    categories:
      - tutti
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Used
          type: integer
          jsonPath: .status.usedGpus
        - name: Borrowed
          type: integer
          jsonPath: .status.borrowedGpus
        - name: Running
          type: integer
          jsonPath: .status.running
        - name: Pending
          type: integer
          jsonPath: .status.pending
        - name: Weight
          type: integer
          jsonPath: .spec.weight
          priority: 1
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          type: object
          properties:
            apiVersion:
              type: string
            kind:
              type: string
            metadata:
              type: object
            spec:
              description: Who may use the queue, and how much.
              default: {}
              type: object
              properties:
                namespaces:
                  description: Namespaces whose jobs may use the queue.
                  maxItems: 1024
                  type: array
                  items:
                    type: string
                    maxLength: 63
                namespaceSelector:
                  description: More such namespaces, by label. An empty selector covers all.
                  type: object
                  properties:
                    matchLabels:
                      description: Labels that must all match.
                      type: object
                      additionalProperties:
                        type: string
                        maxLength: 63
                      maxProperties: 32
                    matchExpressions:
                      description: Tests that must all pass.
                      maxItems: 32
                      type: array
                      items:
                        type: object
                        properties:
                          key:
                            type: string
                            maxLength: 317
                            description: A label.
                          operator:
                            type: string
                            enum:
                              - In
                              - NotIn
                              - Exists
                              - DoesNotExist
                            description: How it is tested.
                          values:
                            description: For In and NotIn.
                            maxItems: 64
                            type: array
                            items:
                              type: string
                              maxLength: 63
                        required:
                          - key
                          - operator
                        x-kubernetes-validations:
                          - rule: (self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)
                            message: In and NotIn need values; Exists and DoesNotExist take none
                quotas:
                  description: Guarantees and maximums, in GPUs.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      model:
                        description: A GPU model. Left out, the quota is for every other model.
                        type: string
                        minLength: 1
                        maxLength: 63
                      guaranteed:
                        default: 0
                        description: GPUs that the queue can always take back.
                        type: integer
                        minimum: 0
                        maximum: 10000000
                      max:
                        description: The most GPUs that it may use, borrowed ones included.
                        type: integer
                        minimum: 0
                        maximum: 10000000
                    x-kubernetes-validations:
                      - rule: "!has(self.max) || self.max >= self.guaranteed"
                        fieldPath: .max
                        message: must be at least guaranteed
                  x-kubernetes-validations:
                    - rule: "self.all(a, self.exists_one(b, (has(a.model) ? a.model : '') == (has(b.model) ? b.model : '')))"
                      message: list each model once, and at most one quota without a model
                weight:
                  default: 1
                  description: The queue's share of idle GPUs, against other queues'.
                  type: integer
                  minimum: 1
                  maximum: 1000000
                preemption:
                  default: Namespace
                  description: "Whom a job may preempt by priority: jobs of its own namespace, of the whole queue, or none."
                  type: string
                  enum:
                    - Namespace
                    - Queue
                    - Never
                wekaFilesystems:
                  description: The Weka filesystems that its jobs may mount from the node.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 63
                    pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
            status:
              x-kubernetes-map-type: atomic
              description: What Tutti has observed.
              default:
                observedGeneration: -1
              type: object
              properties:
                observedGeneration:
                  default: -1
                  description: The generation that this status describes.
                  type: integer
                conditions:
                  default: []
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
                  description: "`Ready`, `Reconciling` and `Stalled`, of which exactly one is true, and the kind's own."
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        maxLength: 64
                        description: What the condition is about.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        maxLength: 128
                        description: Why, in one word.
                      message:
                        default: ""
                        description: Why, for people.
                        type: string
                        maxLength: 1024
                      lastTransitionTime:
                        type: string
                        maxLength: 40
                        format: date-time
                        description: When `status` last changed.
                      observedGeneration:
                        description: The generation that it was worked out from.
                        type: integer
                    required:
                      - type
                      - status
                      - reason
                      - lastTransitionTime
                usedGpus:
                  default: 0
                  description: GPUs that its jobs hold.
                  type: integer
                borrowedGpus:
                  default: 0
                  description: How many of those are beyond its guarantees.
                  type: integer
                running:
                  default: 0
                  description: Jobs that hold GPUs.
                  type: integer
                pending:
                  default: 0
                  description: Jobs that wait for GPUs.
                  type: integer
          description: "A team's share of the fleet: what it is guaranteed, and what it may borrow."
