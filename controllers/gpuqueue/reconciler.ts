import type { QueueUsage } from "../../core/scheduling/types.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { type GpuQueueSpec, type GpuQueueStatus, gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Reconciler } from "../runtime/reconciler.ts";

const MIRROR_EVERY_MS = 2000;
/** A job that is deleted while its pods are being made is counted until they are, and no event says when that is. */
const RECOUNT_MS = 30_000;

/** Mirrors each queue's use into its status. The sharing itself is the scheduler's work. */
export function gpuQueueReconciler(
  usageOf: (queue: string) => QueueUsage,
  { informers, signal }: Leadership,
): Reconciler<GpuQueueSpec, GpuQueueStatus> {
  const due = new Map<string, number>();
  return {
    kind: gpuQueues,
    watch(triggers): void {
      informers.of(gpuJobs).subscribe((_, job, previous) => {
        for (const queue of [job?.status.queue, previous?.status.queue]) {
          if (queue !== undefined && due.has(queue)) triggers.addInBackground(queue);
        }
      }, signal);
    },
    async reconcile({ metadata, status }) {
      const now = performance.now();
      const next = due.get(metadata.name) ?? 0;
      const current = status.observedGeneration === metadata.generation;
      if (current && now < next) return { againInMs: next - now };
      const { usedGpus, borrowedGpus, running, pending } = usageOf(metadata.name);
      due.set(metadata.name, now + MIRROR_EVERY_MS);
      const againInMs = running > 0 ? RECOUNT_MS : undefined;
      return {
        state: "Ready",
        reason: "Open",
        status: { usedGpus, borrowedGpus, running, pending },
        againInMs,
      };
    },
    async gone(name): Promise<void> {
      due.delete(name);
    },
  };
}
