# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: logs.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: Log
    listKind: LogList
    plural: logs
    singular: log
    shortNames:
      - tlog
    categories:
      - tutti
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Entries
          type: integer
          jsonPath: .status.entries
        - name: Bytes
          type: integer
          jsonPath: .status.bytes
        - name: Source
          type: string
          jsonPath: .spec.source.log
          priority: 1
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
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
              description: How the entries are kept.
              default: {}
              type: object
              properties:
                replicas:
                  description: "Copies in NATS. Default: 3 where NATS is a cluster, else 1."
                  type: integer
                  minimum: 1
                  maximum: 5
                retention:
                  description: "Default: keep everything. Proofs outlive the entries."
                  type: object
                  properties:
                    maxAge:
                      description: Entries older than this are removed.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('1s')
                          message: must be a duration of at least 1s, written like 90s or 1h30m (a day is 24h)
                    maxBytes:
                      description: The oldest entries are removed while the Log is larger than this.
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self >= 0 : self.matches('^[0-9]+([.][0-9]+)?([KMGTPE]i|[kMGTPE])?$')"
                          message: must be a Kubernetes quantity, written like 512Mi or 180Gi
                        - rule: "type(self) == int ? self > 0 : !self.matches('^[0.]+[A-Za-z]*$')"
                          message: must be more than 0; leave it out to keep everything
                redact:
                  default: true
                  description: Whether credentials are masked before an entry is hashed.
                  type: boolean
                source:
                  description: Makes this a filtered copy of another Log, which takes no appends.
                  type: object
                  properties:
                    log:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: The Log to copy, in this namespace.
                    types:
                      description: "The types of entry to copy. Default: all."
                      maxItems: 32
                      type: array
                      items:
                        type: string
                        minLength: 1
                        maxLength: 128
                  required:
                    - log
                deletionPolicy:
                  default: Retain
                  description: What becomes of the entries when the Log is deleted. A new Log of the same name adopts retained ones.
                  type: string
                  enum:
                    - Retain
                    - Delete
              x-kubernetes-validations:
                - rule: "has(self.source) ? has(oldSelf.source) && self.source == oldSelf.source : !has(oldSelf.source)"
                  fieldPath: .source
                  message: cannot change; make a Log with a new name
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
                entries:
                  default: 0
                  description: How many entries were ever appended.
                  type: integer
                firstIndex:
                  default: 0
                  description: The oldest entry that retention has kept.
                  type: integer
                bytes:
                  default: 0
                  description: The size of the kept entries in NATS, for one copy.
                  type: integer
                headHash:
                  default: ""
                  description: The hash of the last entry.
                  type: string
                  maxLength: 71
                checkpoint:
                  default: ""
                  description: The size and Merkle root, as a signed note.
                  type: string
                  maxLength: 1024
                verifierKey:
                  default: ""
                  description: The public key that checks checkpoints and entries.
                  type: string
                  maxLength: 512
                epoch:
                  description: Names the stored entries. It stays the same when a new Log adopts them.
                  type: string
                  maxLength: 32
                tampered:
                  description: What is wrong with the stored entries, if anything.
                  type: string
                  maxLength: 1024
          description: An append-only, hash-chained record, with proofs and signed checkpoints.
          x-kubernetes-validations:
            - rule: "!has(self.spec) || !has(self.spec.source) || self.spec.source.log != self.metadata.name"
              message: a Log cannot be its own source
