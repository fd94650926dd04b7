# Written by `npm run generate` from crds/schemas/. Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: gpujobs.tutti.dev
spec:
  group: tutti.dev
  scope: Namespaced
  names:
    kind: GpuJob
    listKind: GpuJobList
    plural: gpujobs
    singular: gpujob
    shortNames:
      - gj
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
        - name: Workers
          type: integer
          jsonPath: .spec.workers
        - name: GPUs each
          type: integer
          jsonPath: .spec.gpusPerWorker
        - name: Model
          type: string
          jsonPath: .status.placement.model
        - name: Queue
          type: string
          jsonPath: .status.queue
        - name: Reason
          type: string
          jsonPath: .status.reason
        - name: Attempt
          type: integer
          jsonPath: .status.attempt
          priority: 1
        - name: Domains
          type: string
          jsonPath: .status.placement.domains
          priority: 1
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
                workers:
                  default: 1
                  description: The number of pods. All start, or none.
                  type: integer
                  minimum: 1
                  maximum: 4096
                gpusPerWorker:
                  default: 1
                  description: GPUs for each pod. They go to the containers with a GPU limit, or else to the first.
                  type: integer
                  minimum: 1
                  maximum: 256
                gpu:
                  description: Which GPUs will do. A gang never mixes models.
                  type: object
                  properties:
                    architectures:
                      description: Any of these, such as Hopper or Blackwell.
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        maxLength: 63
                    models:
                      description: Any of these, such as H100 or GB200.
                      maxItems: 16
                      type: array
                      items:
                        type: string
                        maxLength: 63
                    minMemory:
                      description: The least memory of one GPU, such as 180Gi.
                      anyOf:
                        - type: integer
                        - type: string
                      x-kubernetes-int-or-string: true
                      maxLength: 32
                      x-kubernetes-validations:
                        - rule: "type(self) == int ? self >= 0 : self.matches('^[0-9]+([.][0-9]+)?([KMGTPE]i|[kMGTPE])?$')"
                          message: must be a Kubernetes quantity, written like 512Mi or 180Gi
                    coherentMemory:
                      description: True for Grace superchips only, false for none of them.
                      type: boolean
                topology:
                  description: How close together the workers must be.
                  type: object
                  properties:
                    required:
                      description: The whole gang goes inside one of these.
                      type: string
                      enum:
                        - node
                        - nvlink-domain
                        - block
                        - zone
                    preferred:
                      description: The gang spans as few of these as possible.
                      type: string
                      enum:
                        - node
                        - nvlink-domain
                        - block
                        - zone
                    segmentSize:
                      description: Each run of this many ranks goes inside one NVLink domain. It must divide `workers`.
                      type: integer
                      minimum: 1
                      maximum: 4096
                queue:
                  description: "The GpuQueue to use. Default: the one that covers the namespace."
                  type: string
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                priority:
                  default: 0
                  description: Higher goes first within the queue, and may preempt lower.
                  type: integer
                  minimum: -1000000000
                  maximum: 1000000000
                maxRuntime:
                  description: The job is stopped, and fails, when an attempt has run this long. It lets the job backfill.
                  type: string
                  maxLength: 32
                  x-kubernetes-validations:
                    - rule: self.matches('^([0-9]{1,6}([.][0-9]+)?(ms|s|m|h))+$') && duration(self) >= duration('1s')
                      message: must be a duration of at least 1s, written like 90s or 1h30m (a day is 24h)
                maxRestarts:
                  default: 3
                  description: How often a failed worker may restart the gang. Preemption and node loss spend none.
                  type: integer
                  minimum: 0
                  maximum: 10000
                suspend:
                  default: false
                  description: Stops the job and frees its GPUs until it is false again.
                  type: boolean
                weka:
                  description: Weka filesystems to mount from the node.
                  maxItems: 8
                  type: array
                  items:
                    type: object
                    properties:
                      filesystem:
                        type: string
                        maxLength: 63
                        pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                        description: A Weka filesystem that the job's queue lists.
                      mountPath:
                        type: string
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: self.startsWith('/')
                            message: must be an absolute path, such as /data
                        description: Where it appears in every container.
                      subPath:
                        description: A folder of the filesystem to mount in place of its root.
                        type: string
                        maxLength: 1024
                        x-kubernetes-validations:
                          - rule: "!self.startsWith('/') && !('/' + self + '/').contains('/../')"
                            message: "must stay inside the filesystem: drop the leading / and any .."
                      readOnly:
                        description: Mounts it read-only.
                        type: boolean
                    required:
                      - filesystem
                      - mountPath
                leases:
                  description: Leases to hold from start to end, all or none. The job holds no GPUs while it waits for them.
                  maxItems: 16
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  x-kubernetes-list-type: set
                experiment:
                  description: Has the job's end written down as an Experiment record.
                  type: object
                  properties:
                    statement:
                      type: string
                      minLength: 1
                      maxLength: 1024
                      description: What the job tries.
                    derivedFrom:
                      description: The DecisionRecords that it follows from, by name or id.
                      maxItems: 64
                      type: array
                      items:
                        type: string
                        maxLength: 253
                        pattern: ^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$
                  required:
                    - statement
                template:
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
                        nodeName:
                          description: Not allowed.
                          type: string
                          maxLength: 253
                          x-kubernetes-validations:
                            - rule: self == ''
                              message: "Tutti chooses the nodes: narrow them with nodeSelector, spec.gpu or spec.topology"
                        affinity:
                          description: As in a Pod. Required node affinity is honoured.
                          type: object
                          properties:
                            podAffinity:
                              description: Preferred rules only.
                              type: object
                              properties:
                                requiredDuringSchedulingIgnoredDuringExecution:
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                              x-kubernetes-validations:
                                - rule: "!has(self.requiredDuringSchedulingIgnoredDuringExecution) || size(self.requiredDuringSchedulingIgnoredDuringExecution) == 0"
                                  message: "a required rule would defeat gang placement: use spec.topology, or make the rule preferred"
                              x-kubernetes-preserve-unknown-fields: true
                            podAntiAffinity:
                              description: Preferred rules only.
                              type: object
                              properties:
                                requiredDuringSchedulingIgnoredDuringExecution:
                                  maxItems: 64
                                  type: array
                                  items:
                                    type: object
                                    x-kubernetes-preserve-unknown-fields: true
                              x-kubernetes-validations:
                                - rule: "!has(self.requiredDuringSchedulingIgnoredDuringExecution) || size(self.requiredDuringSchedulingIgnoredDuringExecution) == 0"
                                  message: "a required rule would defeat gang placement: use spec.topology, or make the rule preferred"
                              x-kubernetes-preserve-unknown-fields: true
                          x-kubernetes-preserve-unknown-fields: true
                        topologySpreadConstraints:
                          description: Soft constraints only.
                          maxItems: 16
                          type: array
                          items:
                            type: object
                            properties:
                              whenUnsatisfiable:
                                type: string
                                maxLength: 32
                                description: Must be ScheduleAnyway.
                            required:
                              - whenUnsatisfiable
                            x-kubernetes-validations:
                              - rule: self.whenUnsatisfiable == 'ScheduleAnyway'
                                message: "a hard spread would defeat gang placement: use spec.topology, or ScheduleAnyway"
                            x-kubernetes-preserve-unknown-fields: true
                      required:
                        - containers
                      description: "As in a Pod: see `kubectl explain pod.spec`."
                      x-kubernetes-preserve-unknown-fields: true
                  required:
                    - spec
                  description: The workers' pod template.
              required:
                - template
              x-kubernetes-validations:
                - rule: "!has(self.topology) || !has(self.topology.segmentSize) || self.topology.segmentSize < 1 || self.workers % self.topology.segmentSize == 0"
                  fieldPath: .topology.segmentSize
                  message: "must divide spec.workers: change one of them"
                - rule: "has(self.workers) ? has(oldSelf.workers) && self.workers == oldSelf.workers : !has(oldSelf.workers)"
                  fieldPath: .workers
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.gpusPerWorker) ? has(oldSelf.gpusPerWorker) && self.gpusPerWorker == oldSelf.gpusPerWorker : !has(oldSelf.gpusPerWorker)"
                  fieldPath: .gpusPerWorker
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.gpu) ? has(oldSelf.gpu) && self.gpu == oldSelf.gpu : !has(oldSelf.gpu)"
                  fieldPath: .gpu
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.topology) ? has(oldSelf.topology) && self.topology == oldSelf.topology : !has(oldSelf.topology)"
                  fieldPath: .topology
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.maxRuntime) ? has(oldSelf.maxRuntime) && self.maxRuntime == oldSelf.maxRuntime : !has(oldSelf.maxRuntime)"
                  fieldPath: .maxRuntime
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.maxRestarts) ? has(oldSelf.maxRestarts) && self.maxRestarts == oldSelf.maxRestarts : !has(oldSelf.maxRestarts)"
                  fieldPath: .maxRestarts
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.weka) ? has(oldSelf.weka) && self.weka == oldSelf.weka : !has(oldSelf.weka)"
                  fieldPath: .weka
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.leases) ? has(oldSelf.leases) && self.leases == oldSelf.leases : !has(oldSelf.leases)"
                  fieldPath: .leases
                  message: "only suspend, priority and queue can change: apply the job under a new name"
                - rule: "has(self.experiment) ? has(oldSelf.experiment) && self.experiment == oldSelf.experiment : !has(oldSelf.experiment)"
                  fieldPath: .experiment
                  message: "only suspend, priority and queue can change: apply the job under a new name"
              description: The gang to run.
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
                  default: Pending
                  description: Where the job is in its life.
                  type: string
                  enum:
                    - Pending
                    - Starting
                    - Running
                    - Suspended
                    - Succeeded
                    - Failed
                reason:
                  default: ""
                  description: Why it waits or failed, in one word.
                  type: string
                  maxLength: 64
                message:
                  default: ""
                  description: What is in the way, in numbers.
                  type: string
                  maxLength: 1024
                queue:
                  description: The queue that the job is in.
                  type: string
                  maxLength: 253
                defaultQueueDeclared:
                  description: True when `queue` is a GpuQueue named default, and not the built-in one.
                  type: boolean
                refusal:
                  description: Why its pods could not be made or started. The job stays out of the queue until they could.
                  type: object
                  properties:
                    reason:
                      type: string
                      maxLength: 64
                      description: InvalidSpec, Refused, SecretMissing or NameTaken.
                    message:
                      type: string
                      maxLength: 1024
                      description: Why, for people.
                  required:
                    - reason
                    - message
                cleared:
                  description: Whether the job has all that it needs besides GPUs.
                  type: boolean
                attempt:
                  default: 0
                  description: How many times the gang has been placed.
                  type: integer
                restarts:
                  default: 0
                  description: How many of `maxRestarts` are spent.
                  type: integer
                preemptions:
                  description: How many times the job has been preempted.
                  type: integer
                falseStarts:
                  description: Attempts in a row that never ran. Each doubles the backoff.
                  type: integer
                placement:
                  description: Where the gang is, or where a finished job last ran.
                  type: object
                  properties:
                    model:
                      type: string
                      maxLength: 63
                      description: The GPU model.
                    nodes:
                      maxItems: 4096
                      type: array
                      items:
                        type: string
                        maxLength: 253
                      description: One node for each rank.
                    domains:
                      maxItems: 4096
                      type: array
                      items:
                        type: string
                        maxLength: 253
                      description: The NVLink domains that the gang spans.
                    imex:
                      description: Where its workers get an IMEX channel, if they need one. With None, NCCL uses the network.
                      type: string
                      enum:
                        - ComputeDomain
                        - Template
                        - Host
                        - None
                  required:
                    - model
                    - nodes
                    - domains
                succeededRanks:
                  description: The ranks that have exited with 0 while others of this attempt run on, such as 0-3,7.
                  type: string
                  maxLength: 16384
                avoidNodes:
                  description: Nodes that turned a pod away since the job last ran. Others go first.
                  maxItems: 4096
                  type: array
                  items:
                    type: string
                    maxLength: 253
                startedAt:
                  description: When this attempt was placed.
                  type: string
                  maxLength: 40
                  format: date-time
                runSeconds:
                  description: How long the attempts that have ended held their GPUs.
                  type: integer
                finishedAt:
                  description: When the job succeeded or failed.
                  type: string
                  maxLength: 40
                  format: date-time
                interruption:
                  description: Why the last attempt was stopped. Its pods are still ending while `placement` is set.
                  type: object
                  properties:
                    reason:
                      type: string
                      maxLength: 64
                      description: Why, in one word.
                    message:
                      type: string
                      maxLength: 1024
                      description: Why, for people.
                    preemptedBy:
                      description: The UID of the job that its GPUs went to.
                      type: string
                      maxLength: 64
                    retryAt:
                      description: The job backs off until then.
                      type: string
                      maxLength: 40
                      format: date-time
                    nodes:
                      description: Where it ran, by rank. The next attempt goes there if it can.
                      maxItems: 4096
                      type: array
                      items:
                        type: string
                        maxLength: 253
                  required:
                    - reason
                    - message
                history:
                  default: []
                  description: The latest transitions, oldest first.
                  maxItems: 16
                  type: array
                  items:
                    type: object
                    properties:
                      sequence:
                        type: integer
                        description: Counts the job's transitions from 1.
                      time:
                        type: string
                        maxLength: 40
                        format: date-time
                        description: When it happened.
                      type:
                        type: string
                        maxLength: 64
                        description: Admitted, Started, Succeeded, Failed, or why an attempt was interrupted.
                      attempt:
                        type: integer
                        description: The attempt that it happened to.
                      message:
                        type: string
                        maxLength: 1024
                        description: What happened.
                    required:
                      - sequence
                      - time
                      - type
                      - attempt
                      - message
          required:
            - spec
          description: A gang of GPU pods that starts whole or not at all, placed by NVLink topology.
          x-kubernetes-validations:
            - rule: size(self.metadata.name) <= 58 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')
              message: "metadata.name becomes part of each worker's hostname: use at most 58 lower-case letters, digits and dashes, starting with a letter"
            - rule: "(has(self.spec.queue) ? self.spec.queue : '') == (has(oldSelf.spec.queue) ? oldSelf.spec.queue : '') || oldSelf.status.phase in ['Pending', 'Suspended']"
              fieldPath: .spec.queue
              message: can change only while the job is Pending or Suspended
