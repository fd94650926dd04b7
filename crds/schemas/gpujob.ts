import { z } from "zod";
import {
  count,
  duration,
  immutable,
  MESSAGE_LIMIT,
  objectName,
  size,
  text,
  timestamp,
  withRules,
} from "../fields.ts";
import { defineKind, type TuttiObject } from "../kind.ts";
import { jobExperiment } from "./decision.ts";
import { podSpec, podTemplate } from "./pod-template.ts";

export const MAX_WORKERS = 4096;
export const HISTORY_LIMIT = 16;

export const JOB_LABEL = "tutti.dev/job";
export const RANK_LABEL = "tutti.dev/rank";
export const ATTEMPT_LABEL = "tutti.dev/attempt";

/** On a worker: the node that it is pinned to, and so takes room on even before it is bound. */
export const NODE_ANNOTATION = "tutti.dev/node";

export const LEVELS = ["node", "nvlink-domain", "block", "zone"] as const;
export type Level = (typeof LEVELS)[number];

/** Short enough to be the name in the node label `weka.tutti.dev/<filesystem>`. */
export const filesystemName = text(63).regex(/^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$/);

const gpuFilter = z.object({
  architectures: z.array(text(63)).max(16).optional().describe("Any of these, such as Hopper or Blackwell."),
  models: z.array(text(63)).max(16).optional().describe("Any of these, such as H100 or GB200."),
  minMemory: size.optional().describe("The least memory of one GPU, such as 180Gi."),
  coherentMemory: z.boolean().optional().describe("True for Grace superchips only, false for none of them."),
});

const topology = z.object({
  required: z.enum(LEVELS).optional().describe("The whole gang goes inside one of these."),
  preferred: z.enum(LEVELS).optional().describe("The gang spans as few of these as possible."),
  segmentSize: count(1, MAX_WORKERS)
    .optional()
    .describe("Each run of this many ranks goes inside one NVLink domain. It must divide `workers`."),
});

const wekaMount = z.object({
  filesystem: filesystemName.describe("A Weka filesystem that the job's queue lists."),
  mountPath: withRules(text(1024), {
    rule: "self.startsWith('/')",
    message: "must be an absolute path, such as /data",
  }).describe("Where it appears in every container."),
  subPath: withRules(text(1024), {
    rule: "!self.startsWith('/') && !('/' + self + '/').contains('/../')",
    message: "must stay inside the filesystem: drop the leading / and any ..",
  })
    .optional()
    .describe("A folder of the filesystem to mount in place of its root."),
  readOnly: z.boolean().optional().describe("Mounts it read-only."),
});

const softOnly = withRules(
  z.looseObject({
    requiredDuringSchedulingIgnoredDuringExecution: z.array(z.looseObject({})).max(64).optional(),
  }),
  {
    rule: "!has(self.requiredDuringSchedulingIgnoredDuringExecution) || size(self.requiredDuringSchedulingIgnoredDuringExecution) == 0",
    message: "a required rule would defeat gang placement: use spec.topology, or make the rule preferred",
  },
)
  .optional()
  .describe("Preferred rules only.");

const workerSpec = podSpec.extend({
  nodeName: withRules(text(253), {
    rule: "self == ''",
    message: "Tutti chooses the nodes: narrow them with nodeSelector, spec.gpu or spec.topology",
  })
    .optional()
    .describe("Not allowed."),
  affinity: z
    .looseObject({ podAffinity: softOnly, podAntiAffinity: softOnly })
    .optional()
    .describe("As in a Pod. Required node affinity is honoured."),
  topologySpreadConstraints: z
    .array(
      withRules(z.looseObject({ whenUnsatisfiable: text(32).describe("Must be ScheduleAnyway.") }), {
        rule: "self.whenUnsatisfiable == 'ScheduleAnyway'",
        message: "a hard spread would defeat gang placement: use spec.topology, or ScheduleAnyway",
      }),
    )
    .max(16)
    .optional()
    .describe("Soft constraints only."),
});

const specFields = z.object({
  workers: count(1, MAX_WORKERS).default(1).describe("The number of pods. All start, or none."),
  gpusPerWorker: count(1, 256)
    .default(1)
    .describe("GPUs for each pod. They go to the containers with a GPU limit, or else to the first."),
  gpu: gpuFilter.optional().describe("Which GPUs will do. A gang never mixes models."),
  topology: topology.optional().describe("How close together the workers must be."),
  queue: objectName.optional().describe("The GpuQueue to use. Default: the one that covers the namespace."),
  priority: count(-1_000_000_000, 1_000_000_000)
    .default(0)
    .describe("Higher goes first within the queue, and may preempt lower."),
  maxRuntime: duration()
    .optional()
    .describe("The job is stopped, and fails, when an attempt has run this long. It lets the job backfill."),
  maxRestarts: count(0, 10_000)
    .default(3)
    .describe("How often a failed worker may restart the gang. Preemption and node loss spend none."),
  suspend: z.boolean().default(false).describe("Stops the job and frees its GPUs until it is false again."),
  weka: z.array(wekaMount).max(8).optional().describe("Weka filesystems to mount from the node."),
  leases: z
    .array(objectName)
    .max(16)
    .meta({ "x-kubernetes-list-type": "set" })
    .optional()
    .describe(
      "Leases to hold from start to end, all or none. The job holds no GPUs while it waits for them.",
    ),
  experiment: jobExperiment.optional().describe("Has the job's end written down as an Experiment record."),
  template: podTemplate(workerSpec).describe("The workers' pod template."),
});

// CEL cannot see the template's open fields, so the webhook compares that.
const fixedFields = Object.keys(
  specFields.omit({ suspend: true, priority: true, queue: true, template: true }).shape,
);
export const IMMUTABLE_MESSAGE =
  "only suspend, priority and queue can change: apply the job under a new name";

const spec = withRules(
  specFields,
  {
    rule: "!has(self.topology) || !has(self.topology.segmentSize) || self.topology.segmentSize < 1 || self.workers % self.topology.segmentSize == 0",
    fieldPath: ".topology.segmentSize",
    message: "must divide spec.workers: change one of them",
  },
  ...immutable(fixedFields, IMMUTABLE_MESSAGE),
).describe("The gang to run.");

const nodeNames = z.array(text(253)).max(MAX_WORKERS);

const placement = z.object({
  model: text(63).describe("The GPU model."),
  nodes: nodeNames.describe("One node for each rank."),
  domains: nodeNames.describe("The NVLink domains that the gang spans."),
  imex: z
    .enum(["ComputeDomain", "Template", "Host", "None"])
    .optional()
    .describe("Where its workers get an IMEX channel, if they need one. With None, NCCL uses the network."),
});
export type Placement = z.infer<typeof placement>;

const interruption = z.object({
  reason: text(64).describe("Why, in one word."),
  message: text(MESSAGE_LIMIT).describe("Why, for people."),
  preemptedBy: text(64).optional().describe("The UID of the job that its GPUs went to."),
  retryAt: timestamp.optional().describe("The job backs off until then."),
  nodes: nodeNames.optional().describe("Where it ran, by rank. The next attempt goes there if it can."),
});

const transition = z.object({
  sequence: z.int().describe("Counts the job's transitions from 1."),
  time: timestamp.describe("When it happened."),
  type: text(64).describe("Admitted, Started, Succeeded, Failed, or why an attempt was interrupted."),
  attempt: z.int().describe("The attempt that it happened to."),
  message: text(MESSAGE_LIMIT).describe("What happened."),
});
export type Transition = z.infer<typeof transition>;

const status = z.object({
  phase: z
    .enum(["Pending", "Starting", "Running", "Suspended", "Succeeded", "Failed"])
    .default("Pending")
    .describe("Where the job is in its life."),
  reason: text(64).default("").describe("Why it waits or failed, in one word."),
  message: text(MESSAGE_LIMIT).default("").describe("What is in the way, in numbers."),
  queue: text(253).optional().describe("The queue that the job is in."),
  defaultQueueDeclared: z
    .boolean()
    .optional()
    .describe("True when `queue` is a GpuQueue named default, and not the built-in one."),
  refusal: z
    .object({
      reason: text(64).describe("InvalidSpec, Refused, SecretMissing or NameTaken."),
      message: text(MESSAGE_LIMIT).describe("Why, for people."),
    })
    .optional()
    .describe("Why its pods could not be made or started. The job stays out of the queue until they could."),
  cleared: z.boolean().optional().describe("Whether the job has all that it needs besides GPUs."),
  attempt: z.int().default(0).describe("How many times the gang has been placed."),
  restarts: z.int().default(0).describe("How many of `maxRestarts` are spent."),
  preemptions: z.int().optional().describe("How many times the job has been preempted."),
  falseStarts: z.int().optional().describe("Attempts in a row that never ran. Each doubles the backoff."),
  placement: placement.optional().describe("Where the gang is, or where a finished job last ran."),
  succeededRanks: text(16_384)
    .optional()
    .describe("The ranks that have exited with 0 while others of this attempt run on, such as 0-3,7."),
  avoidNodes: nodeNames
    .optional()
    .describe("Nodes that turned a pod away since the job last ran. Others go first."),
  startedAt: timestamp.optional().describe("When this attempt was placed."),
  runSeconds: z.int().optional().describe("How long the attempts that have ended held their GPUs."),
  finishedAt: timestamp.optional().describe("When the job succeeded or failed."),
  interruption: interruption
    .optional()
    .describe("Why the last attempt was stopped. Its pods are still ending while `placement` is set."),
  history: z
    .array(transition)
    .max(HISTORY_LIMIT)
    .default([])
    .describe("The latest transitions, oldest first."),
});

export type GpuJobSpec = z.infer<typeof spec>;
export type GpuJobStatus = z.infer<typeof status>;
export type GpuJob = TuttiObject<GpuJobSpec, GpuJobStatus>;

export const gpuJobs = defineKind({
  kind: "GpuJob",
  shortName: "gj",
  namespaced: true,
  description: "A gang of GPU pods that starts whole or not at all, placed by NVLink topology.",
  spec,
  status,
  columns: [
    { name: "Phase", type: "string", jsonPath: ".status.phase" },
    { name: "Workers", type: "integer", jsonPath: ".spec.workers" },
    { name: "GPUs each", type: "integer", jsonPath: ".spec.gpusPerWorker" },
    { name: "Model", type: "string", jsonPath: ".status.placement.model" },
    { name: "Queue", type: "string", jsonPath: ".status.queue" },
    { name: "Reason", type: "string", jsonPath: ".status.reason" },
    { name: "Attempt", type: "integer", jsonPath: ".status.attempt", priority: 1 },
    { name: "Domains", type: "string", jsonPath: ".status.placement.domains", priority: 1 },
    { name: "Message", type: "string", jsonPath: ".status.message", priority: 1 },
  ],
  rules: [
    {
      rule: "size(self.metadata.name) <= 58 && self.metadata.name.matches('^[a-z]([-a-z0-9]*[a-z0-9])?$')",
      message:
        "metadata.name becomes part of each worker's hostname: use at most 58 lower-case letters, digits and dashes, starting with a letter",
    },
    {
      rule: "(has(self.spec.queue) ? self.spec.queue : '') == (has(oldSelf.spec.queue) ? oldSelf.spec.queue : '') || oldSelf.status.phase in ['Pending', 'Suspended']",
      fieldPath: ".spec.queue",
      message: "can change only while the job is Pending or Suspended",
    },
  ],
});

export function jobFinished({ status }: { status: GpuJobStatus }): boolean {
  return status.phase === "Succeeded" || status.phase === "Failed";
}
