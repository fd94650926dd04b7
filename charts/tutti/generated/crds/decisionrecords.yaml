# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: decisionrecords.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: DecisionRecord
    listKind: DecisionRecordList
    plural: decisionrecords
    singular: decisionrecord
    shortNames:
      - dr
    categories:
      - tutti
  versions:
    - name: v1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Type
          type: string
          jsonPath: .spec.type
        - name: State
          type: string
          jsonPath: .status.state
        - name: Outcome
          type: string
          jsonPath: .spec.outcome
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Statement
          type: string
          jsonPath: .spec.statement
        - name: Recorded by
          type: string
          jsonPath: .metadata.annotations.tutti\.dev/recorded-by
          priority: 1
        - name: Id
          type: string
          jsonPath: .status.id
          priority: 1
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
              type: object
              properties:
                type:
                  default: Decision
                  description: What sort of record this is.
                  type: string
                  enum:
                    - Decision
                    - Proposal
                    - Experiment
                    - Rejection
                    - Escalation
                    - Policy
                state:
                  default: Active
                  description: Its state when it was written.
                  type: string
                  enum:
                    - Active
                    - Proposed
                    - Rejected
                    - Archived
                statement:
                  type: string
                  minLength: 1
                  maxLength: 1024
                  description: What was decided, in a sentence.
                rationale:
                  description: Why.
                  type: string
                  maxLength: 16384
                decidedAt:
                  description: "When. Default: when the object was made."
                  type: string
                  maxLength: 40
                  format: date-time
                actor:
                  description: Who decided, in the author's words. See the annotation tutti.dev/recorded-by.
                  type: object
                  properties:
                    id:
                      description: Such as user:alice.
                      type: string
                      maxLength: 512
                    role:
                      description: The role that they decided in.
                      type: string
                      maxLength: 253
                    orgUnit:
                      description: Their team.
                      type: string
                      maxLength: 253
                address:
                  description: The UCXL address of what it is about.
                  type: string
                  maxLength: 2048
                alternatives:
                  description: What was considered and turned down.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      statement:
                        type: string
                        minLength: 1
                        maxLength: 1024
                        description: What was turned down.
                      reason:
                        description: Why.
                        type: string
                        maxLength: 2048
                    required:
                      - statement
                evidence:
                  description: Addresses or URLs. Tutti never fetches them.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 2048
                metrics:
                  description: Estimates.
                  type: object
                  properties:
                    budget:
                      description: The estimated cost, in your currency.
                      type: number
                      minimum: 0
                    hours:
                      description: The estimated effort.
                      type: number
                      minimum: 0
                    confidencePercent:
                      description: How sure the actor was.
                      type: integer
                      minimum: 0
                      maximum: 100
                outcome:
                  description: How an experiment ended.
                  type: string
                  enum:
                    - Succeeded
                    - Failed
                    - Abandoned
                provenance:
                  description: Earlier records of the namespace, by name or id.
                  type: object
                  properties:
                    influencedBy:
                      description: Records that had a bearing on this one.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                    derivedFrom:
                      description: Records that this one follows from.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                    supersedes:
                      description: Records that this one replaces, unless it is Proposed or Rejected.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                constraints:
                  description: The Policy records that it was made under.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                tags:
                  description: Keywords. Bundles compare with those tagged `goal`.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    maxLength: 63
                visibleTo:
                  description: "Roles that the gateway shows it to. Default: all."
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    minLength: 1
                    maxLength: 253
                rules:
                  description: What a Policy enforces in its namespace while Active.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      kind:
                        default: GpuJob
                        description: What the rule is about.
                        type: string
                        enum:
                          - GpuJob
                          - DecisionRecord
                      expression:
                        type: string
                        minLength: 1
                        maxLength: 2048
                        description: CEL that must be true, over `object`, and `gpus` for a GpuJob.
                      message:
                        description: "Shown when it is not. Default: the expression."
                        type: string
                        maxLength: 512
                      action:
                        default: Deny
                        description: What happens when it is not.
                        type: string
                        enum:
                          - Deny
                          - Warn
                          - RequireApproval
                      approvers:
                        description: Who can let it by, for RequireApproval.
                        type: object
                        properties:
                          role:
                            type: string
                            minLength: 1
                            maxLength: 253
                            description: The role that approvers must hold.
                          count:
                            default: 1
                            description: How many different users must agree. The submitter never counts.
                            type: integer
                            minimum: 1
                            maximum: 64
                          peers:
                            default: false
                            description: Whether ServiceAccounts and peers count.
                            type: boolean
                        required:
                          - role
                    required:
                      - expression
                    x-kubernetes-validations:
                      - rule: (self.action == 'RequireApproval') == has(self.approvers)
                        message: "approvers and the action RequireApproval go together: set both or neither"
                sealed:
                  description: An armored age file. Tutti never opens it.
                  type: string
                  maxLength: 262144
                job:
                  description: The GpuJob that an Experiment record tells of. Only Tutti sets it.
                  type: object
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      description: The GpuJob.
                    uid:
                      type: string
                      maxLength: 64
                      description: Its UID.
                    fingerprint:
                      type: string
                      maxLength: 80
                      description: A hash of its images, commands, environment and shape.
                    workers:
                      type: integer
                      description: The number of pods.
                    gpusPerWorker:
                      type: integer
                      description: GPUs for each pod.
                    attempts:
                      type: integer
                      description: How many times it was placed.
                    gpuHours:
                      type: number
                      description: Over all attempts.
                    placement:
                      description: Where it last ran.
                      type: object
                      properties:
                        model:
                          type: string
                          maxLength: 63
                          description: The GPU model.
                        nodes:
                          maxItems: 64
                          type: array
                          items:
                            type: string
                            maxLength: 253
                          description: The nodes, each once; the first 64.
                        domains:
                          maxItems: 64
                          type: array
                          items:
                            type: string
                            maxLength: 253
                          description: The NVLink domains; the first 64.
                      required:
                        - model
                        - nodes
                        - domains
                    reason:
                      description: Why it failed, in one word.
                      type: string
                      maxLength: 64
                    message:
                      description: The failing worker's last message.
                      type: string
                      maxLength: 1024
                  required:
                    - name
                    - uid
                    - fingerprint
                    - workers
                    - gpusPerWorker
                    - attempts
                    - gpuHours
                session:
                  description: The CoordinationSession that ended in this record. Only Tutti sets it.
                  type: object
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      description: The CoordinationSession.
                    uid:
                      type: string
                      maxLength: 64
                      description: Its first UID, which a restore does not change.
                    outcome:
                      type: string
                      enum:
                        - Approved
                        - Rejected
                        - Escalated
                      description: How it ended.
                    votes:
                      description: The votes that stood at the end.
                      maxItems: 256
                      type: array
                      items:
                        type: object
                        properties:
                          user:
                            type: string
                            maxLength: 512
                            description: The authenticated voter.
                          role:
                            description: The role whose seat the vote filled.
                            type: string
                            maxLength: 253
                          vote:
                            type: string
                            enum:
                              - Agree
                              - Reject
                            description: Their last vote.
                        required:
                          - user
                          - vote
                    settledBy:
                      description: The administrator who settled it after an escalation.
                      type: string
                      maxLength: 512
                    binding:
                      description: "For an approval: a hash of the one object and rule that it is for."
                      type: string
                      maxLength: 64
                  required:
                    - name
                    - uid
                    - outcome
                signatures:
                  description: Peers' signatures. They can be added later, and are no part of the id.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      peer:
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        description: The Peer whose `publicKey` checks it.
                      signature:
                        type: string
                        maxLength: 128
                        description: Ed25519 over `<namespace>/<name>`, a newline and the id, in base64.
                    required:
                      - peer
                      - signature
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - peer
              required:
                - statement
              x-kubernetes-validations:
                - rule: self.type == 'Policy' || !has(self.rules) || size(self.rules) == 0
                  fieldPath: .rules
                  message: "only a Policy has rules: set type to Policy"
                - rule: "!has(self.sealed) || self.sealed == '' || self.sealed.startsWith('-----BEGIN AGE ENCRYPTED FILE-----')"
                  fieldPath: .sealed
                  message: must be an armored age file, from `tutti decision seal` or `age --armor`
                - rule: "!has(oldSelf.signatures) || oldSelf.signatures.all(s, has(self.signatures) && s in self.signatures)"
                  fieldPath: .signatures
                  message: can be added, but not changed or removed
                - rule: "has(self.type) ? has(oldSelf.type) && self.type == oldSelf.type : !has(oldSelf.type)"
                  fieldPath: .type
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.state) ? has(oldSelf.state) && self.state == oldSelf.state : !has(oldSelf.state)"
                  fieldPath: .state
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.statement) ? has(oldSelf.statement) && self.statement == oldSelf.statement : !has(oldSelf.statement)"
                  fieldPath: .statement
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.rationale) ? has(oldSelf.rationale) && self.rationale == oldSelf.rationale : !has(oldSelf.rationale)"
                  fieldPath: .rationale
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.decidedAt) ? has(oldSelf.decidedAt) && self.decidedAt == oldSelf.decidedAt : !has(oldSelf.decidedAt)"
                  fieldPath: .decidedAt
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.actor) ? has(oldSelf.actor) && self.actor == oldSelf.actor : !has(oldSelf.actor)"
                  fieldPath: .actor
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.address) ? has(oldSelf.address) && self.address == oldSelf.address : !has(oldSelf.address)"
                  fieldPath: .address
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.alternatives) ? has(oldSelf.alternatives) && self.alternatives == oldSelf.alternatives : !has(oldSelf.alternatives)"
                  fieldPath: .alternatives
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.evidence) ? has(oldSelf.evidence) && self.evidence == oldSelf.evidence : !has(oldSelf.evidence)"
                  fieldPath: .evidence
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.metrics) ? has(oldSelf.metrics) && self.metrics == oldSelf.metrics : !has(oldSelf.metrics)"
                  fieldPath: .metrics
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.outcome) ? has(oldSelf.outcome) && self.outcome == oldSelf.outcome : !has(oldSelf.outcome)"
                  fieldPath: .outcome
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.provenance) ? has(oldSelf.provenance) && self.provenance == oldSelf.provenance : !has(oldSelf.provenance)"
                  fieldPath: .provenance
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.constraints) ? has(oldSelf.constraints) && self.constraints == oldSelf.constraints : !has(oldSelf.constraints)"
                  fieldPath: .constraints
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.tags) ? has(oldSelf.tags) && self.tags == oldSelf.tags : !has(oldSelf.tags)"
                  fieldPath: .tags
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.visibleTo) ? has(oldSelf.visibleTo) && self.visibleTo == oldSelf.visibleTo : !has(oldSelf.visibleTo)"
                  fieldPath: .visibleTo
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.rules) ? has(oldSelf.rules) && self.rules == oldSelf.rules : !has(oldSelf.rules)"
                  fieldPath: .rules
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.sealed) ? has(oldSelf.sealed) && self.sealed == oldSelf.sealed : !has(oldSelf.sealed)"
                  fieldPath: .sealed
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.job) ? has(oldSelf.job) && self.job == oldSelf.job : !has(oldSelf.job)"
                  fieldPath: .job
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
                - rule: "has(self.session) ? has(oldSelf.session) && self.session == oldSelf.session : !has(oldSelf.session)"
                  fieldPath: .session
                  message: "a record never changes: write a new one that names this one in provenance.supersedes"
              description: The record. Only signatures can be added to it.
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
                id:
                  description: "`dr:sha256:` and the hash of the spec."
                  type: string
                  maxLength: 80
                state:
                  description: Its state now.
                  type: string
                  enum:
                    - Active
                    - Proposed
                    - Rejected
                    - Archived
                    - Superseded
                supersededBy:
                  default: []
                  description: The records that replace it.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 253
                violations:
                  default: []
                  description: The rules of active Policies that it breaks.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      policy:
                        type: string
                        maxLength: 253
                        description: The Policy record.
                      action:
                        type: string
                        enum:
                          - Deny
                          - Warn
                          - RequireApproval
                        description: The rule's action.
                      message:
                        type: string
                        maxLength: 1024
                        description: The rule's message.
                      approval:
                        description: Set while the rule holds the record back.
                        type: string
                        enum:
                          - Awaited
                          - Rejected
                    required:
                      - policy
                      - action
                      - message
                verifiedSigners:
                  default: []
                  description: The peers whose signatures check out.
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 253
                anchor:
                  description: Its entry in the Log tutti-audit.
                  type: object
                  properties:
                    index:
                      type: integer
                      description: The entry's index.
                    hash:
                      type: string
                      maxLength: 71
                      description: The entry's hash.
                    originalId:
                      description: The id that this name first had, if that was another.
                      type: string
                      maxLength: 80
                  required:
                    - index
                    - hash
          required:
            - spec
          description: An immutable, content-addressed note of a decision, an experiment or a policy, and of why.
