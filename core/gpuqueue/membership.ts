import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { DEFAULT_QUEUE, type GpuQueue } from "../../crds/schemas/gpuqueue.ts";
import type { Cause } from "../gpujob/assess.ts";
import { selects } from "../scheduling/input/selectors.ts";

export interface Tenancy {
  namespace: string;
  labels: Record<string, string>;
  /** A GpuQueue that other unfinished jobs of the namespace are in. */
  siblingsQueue(): string | undefined;
}

export interface KnownQueues {
  queues: readonly GpuQueue[];
  /** Those with a maximum that were deleted a moment ago, and may be about to come back. */
  justDeleted: readonly GpuQueue[];
}

/** A job that is held up may still have a queue, which it waits for. */
export type Membership =
  { queue: string; obstacle?: undefined } | { queue?: string | undefined; obstacle: Cause };

/** The GpuQueue that the job was last in. The built-in `default` is none. */
export function lastQueueOf({ status }: GpuJob): string | undefined {
  return status.queue === DEFAULT_QUEUE && !status.defaultQueueDeclared ? undefined : status.queue;
}

/** A job never falls out of a GpuQueue into `default` by itself, since that would lift its limits. */
export function membershipOf(
  job: GpuJob,
  tenancy: Tenancy,
  { queues, justDeleted }: KnownQueues,
): Membership {
  const [asked, last] = [job.spec.queue, lastQueueOf(job)];
  const covering = namesCovering(tenancy, queues);
  const awaited = awaitedQueue(tenancy, justDeleted, covering);
  const kept = [asked, last].find((name) => name && covering.includes(name));
  const next = namesCovering(
    tenancy,
    queues.filter((queue) => !(last && isCatchAll(queue, job, tenancy))),
  );
  if (job.status.placement) return { queue: kept ?? (awaited ? last : next[0]) ?? last ?? DEFAULT_QUEUE };
  if (kept && kept === last && (!asked || asked === last)) return { queue: kept };
  if (awaited) {
    const message = `the GpuQueue ${awaited} has just been deleted; waits a few seconds for it to come back`;
    return { queue: last, obstacle: { reason: "QueueMissing", message } };
  }
  const choices = covering.length > 0 ? covering : [DEFAULT_QUEUE];
  const left = next.length === 0 && !asked ? (last ?? tenancy.siblingsQueue()) : undefined;
  if (!left || (left === DEFAULT_QUEUE && queues.some(isDefault))) return choose(job, tenancy, choices);
  return { queue: last, obstacle: queueMissing(left, tenancy, queues, choices) };
}

function queueMissing(left: string, tenancy: Tenancy, queues: readonly GpuQueue[], choices: string[]): Cause {
  const exists = queues.some(({ metadata }) => metadata.name === left);
  const what = exists ? `no longer covers the namespace ${tenancy.namespace}` : "has been deleted";
  const message = `the GpuQueue ${left} ${what}; waits for a queue to cover the namespace, or for spec.queue to be ${choices.join(" or ")}`;
  return { reason: "QueueMissing", message };
}

/** A queue with no maximum that was there already to take whatever no other does. It is `default` by another name. */
function isCatchAll({ metadata, spec }: GpuQueue, job: GpuJob, { namespace }: Tenancy): boolean {
  const takesAny = selects(spec.namespaceSelector, {}) && !spec.namespaces?.includes(namespace);
  return takesAny && !hasMaximum(spec) && metadata.creationTimestamp <= job.metadata.creationTimestamp;
}

export function hasMaximum({ quotas = [] }: GpuQueue["spec"]): boolean {
  return quotas.some(({ max }) => max !== undefined);
}

function awaitedQueue(
  tenancy: Tenancy,
  justDeleted: readonly GpuQueue[],
  covering: string[],
): string | undefined {
  const fallback = covering.length === 0 && justDeleted.some(isDefault) ? DEFAULT_QUEUE : undefined;
  return namesCovering(tenancy, justDeleted)[0] ?? fallback;
}

function choose(job: GpuJob, { namespace }: Tenancy, choices: string[]): Membership {
  const asked = job.spec.queue;
  const queue = asked ?? (choices.length === 1 ? choices[0] : undefined);
  if (queue && choices.includes(queue)) return { queue };
  const fix = `set spec.queue to ${choices.join(" or ")}`;
  if (!asked) {
    return {
      obstacle: {
        reason: "QueueAmbiguous",
        message: `several queues cover the namespace ${namespace}: ${fix}`,
      },
    };
  }
  const message = `no queue ${asked} covers the namespace ${namespace}: ${fix}`;
  return {
    queue: asked === lastQueueOf(job) ? asked : undefined,
    obstacle: { reason: "QueueNotAllowed", message },
  };
}

const isDefault = ({ metadata }: GpuQueue): boolean => metadata.name === DEFAULT_QUEUE;

function namesCovering({ namespace, labels }: Tenancy, queues: readonly GpuQueue[]): string[] {
  return queues
    .filter(({ spec }) => spec.namespaces?.includes(namespace) || selects(spec.namespaceSelector, labels))
    .map(({ metadata }) => metadata.name)
    .sort();
}
