import { z } from "zod";
import { count, text, withRules } from "../fields.ts";
import { defineKind, readyColumn, type TuttiObject } from "../kind.ts";
import { filesystemName } from "./gpujob.ts";

export const DEFAULT_QUEUE = "default";

const gpus = count(0, 10_000_000);

const quota = withRules(
  z.object({
    model: text(63).min(1).optional().describe("A GPU model. Left out, the quota is for every other model."),
    guaranteed: gpus.default(0).describe("GPUs that the queue can always take back."),
    max: gpus.optional().describe("The most GPUs that it may use, borrowed ones included."),
  }),
  {
    rule: "!has(self.max) || self.max >= self.guaranteed",
    fieldPath: ".max",
    message: "must be at least guaranteed",
  },
);

const requirement = withRules(
  z.object({
    key: text(317).describe("A label."),
    operator: z.enum(["In", "NotIn", "Exists", "DoesNotExist"]).describe("How it is tested."),
    values: z.array(text(63)).max(64).optional().describe("For In and NotIn."),
  }),
  {
    rule: "(self.operator in ['In', 'NotIn']) == (has(self.values) && size(self.values) > 0)",
    message: "In and NotIn need values; Exists and DoesNotExist take none",
  },
);

const spec = z
  .object({
    namespaces: z.array(text(63)).max(1024).optional().describe("Namespaces whose jobs may use the queue."),
    namespaceSelector: z
      .object({
        matchLabels: z
          .record(z.string(), text(63))
          .meta({ maxProperties: 32 })
          .optional()
          .describe("Labels that must all match."),
        matchExpressions: z.array(requirement).max(32).optional().describe("Tests that must all pass."),
      })
      .optional()
      .describe("More such namespaces, by label. An empty selector covers all."),
    quotas: withRules(z.array(quota).max(32), {
      rule: "self.all(a, self.exists_one(b, (has(a.model) ? a.model : '') == (has(b.model) ? b.model : '')))",
      message: "list each model once, and at most one quota without a model",
    })
      .optional()
      .describe("Guarantees and maximums, in GPUs."),
    weight: count(1, 1_000_000).default(1).describe("The queue's share of idle GPUs, against other queues'."),
    preemption: z
      .enum(["Namespace", "Queue", "Never"])
      .default("Namespace")
      .describe(
        "Whom a job may preempt by priority: jobs of its own namespace, of the whole queue, or none.",
      ),
    wekaFilesystems: z
      .array(filesystemName)
      .max(64)
      .optional()
      .describe("The Weka filesystems that its jobs may mount from the node."),
  })
  .prefault({})
  .describe("Who may use the queue, and how much.");

const status = z.object({
  usedGpus: z.int().default(0).describe("GPUs that its jobs hold."),
  borrowedGpus: z.int().default(0).describe("How many of those are beyond its guarantees."),
  running: z.int().default(0).describe("Jobs that hold GPUs."),
  pending: z.int().default(0).describe("Jobs that wait for GPUs."),
});

export type GpuQueueSpec = z.infer<typeof spec>;
export type GpuQueueStatus = z.infer<typeof status>;
export type GpuQueue = TuttiObject<GpuQueueSpec, GpuQueueStatus>;

export const gpuQueues = defineKind({
  kind: "GpuQueue",
  shortName: "gq",
  namespaced: false,
  description: "A team's share of the fleet: what it is guaranteed, and what it may borrow.",
  spec,
  status,
  columns: [
    { name: "Used", type: "integer", jsonPath: ".status.usedGpus" },
    { name: "Borrowed", type: "integer", jsonPath: ".status.borrowedGpus" },
    { name: "Running", type: "integer", jsonPath: ".status.running" },
    { name: "Pending", type: "integer", jsonPath: ".status.pending" },
    { name: "Weight", type: "integer", jsonPath: ".spec.weight", priority: 1 },
    readyColumn,
  ],
});
