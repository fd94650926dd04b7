# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: leases.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: Lease
    listKind: LeaseList
    plural: leases
    singular: lease
    shortNames:
      - tlease
    categories:
      - tutti
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Mode
          type: string
          jsonPath: .spec.mode
        - name: Held
          type: integer
          jsonPath: .status.held
        - name: Available
          type: integer
          jsonPath: .status.available
        - name: Waiting
          type: integer
          jsonPath: .status.waiting
        - name: Holder
          type: string
          jsonPath: .status.holders[0].holder
        - name: License
          type: string
          jsonPath: .status.license.state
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
              description: What the Lease allows.
              default:
                mode: Lock
                capacity: 1
                ttl: 15s
              type: object
              properties:
                mode:
                  default: Lock
                  description: A `Lock` admits `capacity` at a time. At a `Barrier`, all pass once `capacity` have arrived.
                  type: string
                  enum:
                    - Lock
                    - Barrier
                capacity:
                  default: 1
                  description: More than 1 makes a semaphore. Lowering it evicts no one. With `license`, the number to ask for.
                  type: integer
                  minimum: 1
                  maximum: 10000
                ttl:
                  default: 15s
                  description: How long a grant lasts unless it is renewed. A change applies to later grants.
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('2s')
                      message: must be a duration of at least 2s, written like 90s or 1h30m (a day is 24h)
                    - rule: "!self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') || duration(self) <= duration('24h')"
                      message: must be at most 24h; to hold a Lease for longer, renew it or use a claim
                claims:
                  description: Each waits its turn, and then holds the Lease for as long as it is listed.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    properties:
                      holder:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The name under which the Lease is held.
                    required:
                      - holder
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - holder
                license:
                  description: Takes the capacity from what a licence authority grants. It speaks the protocol of CHORUS's KACHING.
                  type: object
                  properties:
                    authority:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: One of the authorities that the chart names.
                  required:
                    - authority
              x-kubernetes-validations:
                - rule: self.mode == oldSelf.mode
                  fieldPath: .mode
                  message: cannot change; make a Lease with a new name
                - rule: self.mode == 'Lock' || ((!has(self.claims) || size(self.claims) == 0) && !has(self.license))
                  message: a Barrier is passed, not held, so it takes neither claims nor a license
                - rule: self.mode == 'Lock' || self.capacity <= 1000
                  fieldPath: .capacity
                  message: a Barrier is for at most 1000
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
                holders:
                  description: The oldest hundred grants.
                  maxItems: 100
                  type: array
                  items:
                    type: object
                    properties:
                      holder:
                        type: string
                        maxLength: 300
                        description: Who holds it. A job is `gpujob/<name>`.
                      token:
                        type: string
                        maxLength: 20
                        description: The grant's fencing token, a decimal number that only ever grows.
                      since:
                        type: string
                        maxLength: 40
                        format: date-time
                        description: When it was granted.
                    required:
                      - holder
                      - token
                      - since
                held:
                  description: The number of grants.
                  type: integer
                available:
                  description: Free places; for a Barrier, the arrivals that it still lacks.
                  type: integer
                waiting:
                  description: The number in line.
                  type: integer
                license:
                  description: What the licence authority last said.
                  type: object
                  properties:
                    authority:
                      type: string
                      maxLength: 253
                      description: The authority that was asked.
                    state:
                      type: string
                      enum:
                        - Pending
                        - Valid
                        - Grace
                        - Unreachable
                        - Refused
                      description: The Lease grants and renews only while `Valid` or in `Grace`.
                    capacity:
                      type: integer
                      description: What the authority granted.
                    expiresAt:
                      description: When that grant ends.
                      type: string
                      maxLength: 40
                      format: date-time
                    message:
                      description: What went wrong in the last call.
                      type: string
                      maxLength: 1024
                  required:
                    - authority
                    - state
                    - capacity
          description: A mutex, semaphore or barrier. Waiters are served in order, and each grant has a fencing token.
