# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: peers.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: Peer
    listKind: PeerList
    plural: peers
    singular: peer
    shortNames:
      - tpeer
    categories:
      - tutti
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Role
          type: string
          jsonPath: .spec.role
        - name: Since
          type: date
          jsonPath: .status.since
        - name: Capabilities
          type: string
          jsonPath: .spec.capabilities
          priority: 1
        - name: UUID
          type: string
          jsonPath: .status.uuid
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
              description: Who the peer is, and how its calls are handled.
              default: {}
              type: object
              properties:
                role:
                  description: What it does in the team. Whoever sets it must hold that role.
                  type: string
                  maxLength: 63
                  pattern: ^[A-Za-z0-9][-A-Za-z0-9_.]*$
                project:
                  description: The project that it works on.
                  type: string
                  maxLength: 128
                specialization:
                  description: What it is best at.
                  type: string
                  maxLength: 128
                capabilities:
                  default: []
                  description: What it can do. Tasks ask for these.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 128
                expertise:
                  default: []
                  description: What it knows.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 128
                models:
                  default: []
                  description: The language models that it uses.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 128
                maxTasks:
                  default: 3
                  description: The calls that it is given at once. Others wait their turn.
                  type: integer
                  minimum: 1
                  maximum: 256
                serviceAccountName:
                  description: "Who may act as this peer. Default: the peer's name."
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                publicKey:
                  description: Ed25519, in base64. It checks the peer's signatures.
                  type: string
                  maxLength: 44
                  pattern: ^([A-Za-z0-9+/]{43}=)?$
                ageRecipient:
                  description: Records can be sealed to it.
                  type: string
                  maxLength: 2048
                  pattern: ^(age1[a-z0-9]+)?$
                wal:
                  description: "The Log that its calls and results go to. It needs `redact: false`."
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                sourceLog:
                  description: The calls in this Log are dispatched to it, in order.
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                record:
                  description: What goes to `wal`, besides the peer's own calls.
                  default:
                    incoming: true
                    replayed: false
                  type: object
                  properties:
                    incoming:
                      default: true
                      description: Calls from others.
                      type: boolean
                    replayed:
                      default: false
                      description: Calls from `sourceLog`, unless that is `wal` itself.
                      type: boolean
                interceptable:
                  default: false
                  description: Whether other peers may intercept its calls.
                  type: boolean
                intercepts:
                  default: []
                  description: Other peers' calls that it intercepts.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      peer:
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        description: The Peer whose calls are intercepted. It must be `interceptable`.
                      match:
                        default: "*"
                        description: The methods. `*` stands for any text.
                        type: string
                        minLength: 1
                        maxLength: 256
                      when:
                        default: Before
                        description: "`Before` may refuse a call, `After` sees its outcome, and `Around` may change both."
                        type: string
                        enum:
                          - Before
                          - After
                          - Around
                      callback:
                        type: string
                        minLength: 1
                        maxLength: 128
                        description: This peer's method that is called.
                      failurePolicy:
                        default: Fail
                        description: What becomes of a call when a `Before` or `Around` callback does not answer.
                        type: string
                        enum:
                          - Fail
                          - Ignore
                    required:
                      - peer
                      - callback
                leases:
                  description: It is Online only while it holds all of these.
                  maxItems: 16
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  x-kubernetes-list-type: set
                template:
                  description: Tutti runs this pod. Without it, the peer runs anywhere and connects.
                  type: object
                  properties:
                    metadata:
                      description: The pods' labels and annotations.
                      type: object
                      properties:
                        labels:
                          description: Put on every pod.
                          type: object
                          additionalProperties:
                            type: string
                            maxLength: 63
                          maxProperties: 128
                        annotations:
                          description: Put on every pod.
                          type: object
                          additionalProperties:
                            type: string
                            maxLength: 262144
                          maxProperties: 128
                    spec:
                      type: object
                      properties:
                        containers:
                          maxItems: 64
                          type: array
                          items:
                            type: object
                            properties:
                              name:
                                type: string
                                maxLength: 63
                                description: Unique within the pod.
                            required:
                              - name
                            x-kubernetes-preserve-unknown-fields: true
                          x-kubernetes-validations:
                            - rule: size(self) > 0
                              message: list at least one container
                          description: As in a Pod.
                      required:
                        - containers
                      description: "As in a Pod: see `kubectl explain pod.spec`."
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                    - spec
              x-kubernetes-validations:
                - rule: "!has(self.wal) || !self.wal.startsWith('tutti-')"
                  fieldPath: .wal
                  message: only Tutti appends to a Log named tutti-…; choose another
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
                phase:
                  description: Whether its connection or heartbeat lasts.
                  type: string
                  enum:
                    - Online
                    - Offline
                uuid:
                  description: It can be called by this as by its name.
                  type: string
                  maxLength: 64
                since:
                  description: When the phase began.
                  type: string
                  maxLength: 40
                  format: date-time
                system:
                  type: object
                  maxProperties: 64
                  description: "What a joined peer reports of its machine: CPU, memory, disks and GPUs."
                  x-kubernetes-preserve-unknown-fields: true
          description: An agent, service or person that others can find and call.
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 63
              message: "metadata.name becomes a label of the peer's pod: use at most 63 characters"
