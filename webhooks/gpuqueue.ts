import { DEFAULT_QUEUE, type GpuQueue, type GpuQueueSpec, gpuQueues } from "../crds/schemas/gpuqueue.ts";
import { type Check, defineWebhook } from "./framework/webhook.ts";

export const gpuQueueWebhook = defineWebhook({
  kind: gpuQueues,
  operations: ["CREATE", "UPDATE", "DELETE"],
  advisory: true,
});

export interface QueueSurroundings {
  queues(): Iterable<GpuQueue>;
  gpusByModel(): Map<string, number>;
  usageOf(queue: string): { running: number; pending: number };
}

/** Warns of a queue that is legal, but will not do what its author hopes. */
export function checkQueue(surroundings: QueueSurroundings): Check<GpuQueueSpec> {
  return ({ operation, name, object: { spec }, warn }) => {
    if (operation === "DELETE") {
      const { running, pending } = surroundings.usageOf(name);
      if (running + pending > 0)
        warn(
          `the queue has ${running} running and ${pending} waiting jobs; none will start until a queue covers its namespace`,
        );
      return;
    }
    const others = [...surroundings.queues()].filter(({ metadata }) => metadata.name !== name);
    if (name !== DEFAULT_QUEUE && !spec.namespaces?.length && !spec.namespaceSelector) {
      warn("no job can use this queue: set spec.namespaces or spec.namespaceSelector");
    }
    const namespaces = new Set(spec.namespaces);
    for (const other of others) {
      const shared = other.spec.namespaces?.find((namespace) => namespaces.has(namespace));
      if (shared)
        warn(
          `the queue ${other.metadata.name} covers the namespace ${shared} too, so new jobs there must set spec.queue`,
        );
    }
    for (const slip of quotaSlips(spec, others, surroundings.gpusByModel())) warn(slip);
  };
}

function* quotaSlips(
  { quotas = [] }: GpuQueueSpec,
  others: GpuQueue[],
  fleet: Map<string, number>,
): Generator<string> {
  if (fleet.size === 0) return;
  const othersQuotas = others.flatMap(({ spec }) => spec.quotas ?? []);
  for (const [index, { model, guaranteed }] of quotas.entries()) {
    if (model === undefined) continue;
    const same = (other: string | undefined): boolean => other?.toLowerCase() === model.toLowerCase();
    const [, gpus] = [...fleet].find(([known]) => same(known)) ?? [];
    const promised = othersQuotas.reduce(
      (sum, quota) => sum + (same(quota.model) ? quota.guaranteed : 0),
      guaranteed,
    );
    if (gpus === undefined) {
      yield `spec.quotas[${index}].model: the fleet has no ${model}, only ${[...fleet.keys()].sort().join(", ")}`;
    } else if (guaranteed > 0 && promised > gpus) {
      yield `spec.quotas[${index}].guaranteed: the queues would be guaranteed ${promised} ${model} GPUs in all, and the fleet has ${gpus}`;
    }
  }
}
