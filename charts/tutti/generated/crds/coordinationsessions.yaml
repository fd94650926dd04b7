# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: coordinationsessions.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: CoordinationSession
    listKind: CoordinationSessionList
    plural: coordinationsessions
    singular: coordinationsession
    shortNames:
      - cses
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
        - name: Phase
          type: string
          jsonPath: .status.phase
        - name: Outcome
          type: string
          jsonPath: .status.outcome
        - name: Record
          type: string
          jsonPath: .status.decisionRecord
        - name: Topic
          type: string
          jsonPath: .spec.topic
        - name: Message
          type: string
          jsonPath: .status.message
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
                  default: Planning
                  description: What it is for.
                  type: string
                  enum:
                    - Planning
                    - Dependency
                    - Conflict
                    - Approval
                topic:
                  type: string
                  minLength: 1
                  maxLength: 1024
                  description: What is to be agreed.
                subject:
                  description: The object under discussion.
                  type: object
                  properties:
                    kind:
                      type: string
                      enum:
                        - DecisionRecord
                        - GpuJob
                      description: Its kind.
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: Its name.
                  required:
                    - kind
                    - name
                participants:
                  minItems: 1
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      peer:
                        description: A Peer of this namespace.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      user:
                        description: A Kubernetes username.
                        type: string
                        minLength: 1
                        maxLength: 512
                      role:
                        description: Whoever holds this role.
                        type: string
                        minLength: 1
                        maxLength: 253
                      count:
                        default: 1
                        description: How many seats the role has.
                        type: integer
                        minimum: 1
                        maximum: 64
                      veto:
                        default: false
                        description: Nothing is approved until they agree, and their rejection is final.
                        type: boolean
                    x-kubernetes-validations:
                      - rule: "[has(self.peer), has(self.user), has(self.role)].exists_one(set, set)"
                        message: set exactly one of peer, user and role
                      - rule: has(self.role) || self.count == 1
                        fieldPath: .count
                        message: only a role can have several seats
                  x-kubernetes-validations:
                    - rule: self.map(p, p.count).sum() <= 64
                      message: a session has at most 64 seats
                  description: Who may speak and vote. One user fills one seat.
                tasks:
                  description: Work for the plan to put in order.
                  maxItems: 32
                  type: array
                  items:
                    type: object
                    properties:
                      repository:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: Where the work is.
                      id:
                        type: string
                        minLength: 1
                        maxLength: 253
                        description: The task's id there.
                      title:
                        type: string
                        maxLength: 1024
                        description: What it is.
                      peer:
                        description: The Peer that does it.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    required:
                      - repository
                      - id
                      - title
                quorumPercent:
                  default: 65
                  description: The share of all seats that must agree.
                  type: integer
                  minimum: 1
                  maximum: 100
                limits:
                  description: When to stop waiting for agreement.
                  default: {}
                  type: object
                  properties:
                    duration:
                      default: 30m
                      description: It escalates this long after it was made.
                      type: string
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('1s')
                          message: must be a duration of at least 1s, written like 90s or 1h30m (a day is 24h)
                    messages:
                      default: 10
                      description: It escalates at this many messages. Votes are not counted.
                      type: integer
                      minimum: 1
                      maximum: 1000
                approval:
                  description: Set by Tutti alone, on the sessions that it opens for a Policy.
                  type: object
                  properties:
                    binding:
                      type: string
                      maxLength: 64
                      description: A hash of the one object and rule that the approval is for.
                    policy:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      description: The Policy that asks for it.
                    submitter:
                      type: string
                      maxLength: 512
                      description: Who may neither vote nor settle.
                    peers:
                      type: boolean
                      description: Whether ServiceAccounts and peers may vote.
                  required:
                    - binding
                    - policy
                    - submitter
                    - peers
              required:
                - topic
                - participants
              x-kubernetes-validations:
                - rule: "has(self.type) ? has(oldSelf.type) && self.type == oldSelf.type : !has(oldSelf.type)"
                  fieldPath: .type
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.topic) ? has(oldSelf.topic) && self.topic == oldSelf.topic : !has(oldSelf.topic)"
                  fieldPath: .topic
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.subject) ? has(oldSelf.subject) && self.subject == oldSelf.subject : !has(oldSelf.subject)"
                  fieldPath: .subject
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.participants) ? has(oldSelf.participants) && self.participants == oldSelf.participants : !has(oldSelf.participants)"
                  fieldPath: .participants
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.tasks) ? has(oldSelf.tasks) && self.tasks == oldSelf.tasks : !has(oldSelf.tasks)"
                  fieldPath: .tasks
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.quorumPercent) ? has(oldSelf.quorumPercent) && self.quorumPercent == oldSelf.quorumPercent : !has(oldSelf.quorumPercent)"
                  fieldPath: .quorumPercent
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.limits) ? has(oldSelf.limits) && self.limits == oldSelf.limits : !has(oldSelf.limits)"
                  fieldPath: .limits
                  message: "a session's terms cannot change under its votes: open a new one"
                - rule: "has(self.approval) ? has(oldSelf.approval) && self.approval == oldSelf.approval : !has(oldSelf.approval)"
                  fieldPath: .approval
                  message: "a session's terms cannot change under its votes: open a new one"
              description: The terms of the session, which never change.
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
                  description: "What its messages are filed under: its first UID, which a restore does not change."
                  type: string
                  maxLength: 64
                phase:
                  default: Active
                  description: Whether it has ended, and how.
                  type: string
                  enum:
                    - Active
                    - Resolved
                    - Escalated
                outcome:
                  default: ""
                  description: Set once it is Resolved.
                  type: string
                  enum:
                    - ""
                    - Approved
                    - Rejected
                message:
                  default: ""
                  description: Where the vote stands, or why it ended.
                  type: string
                  maxLength: 1024
                votes:
                  default: []
                  description: The votes that stand.
                  maxItems: 64
                  type: array
                  items:
                    type: object
                    properties:
                      user:
                        type: string
                        minLength: 1
                        maxLength: 512
                        description: The authenticated voter.
                      peer:
                        description: The Peer whose seat it is.
                        type: string
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                      role:
                        description: The role whose seat it is.
                        type: string
                        minLength: 1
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
                messages:
                  default: 0
                  description: Messages so far, votes apart.
                  type: integer
                deadline:
                  description: When it escalates.
                  type: string
                  maxLength: 40
                  format: date-time
                plan:
                  default: ""
                  description: The tasks, in the order to do them.
                  type: string
                  maxLength: 16384
                decisionRecord:
                  default: ""
                  description: The record of its end, or of its settlement.
                  type: string
                  maxLength: 253
          required:
            - spec
          description: A discussion with a vote among agents and people, which ends in a DecisionRecord.
