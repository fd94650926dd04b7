import { Gauge, type Registry } from "prom-client";
import type { Informer } from "../../backends/kube/informer.ts";
import type { QueueUsage } from "../../core/scheduling/types.ts";
import { DEFAULT_QUEUE, type GpuQueue } from "../../crds/schemas/gpuqueue.ts";

/** Only an administrator makes queues, so their names are a bounded label. */
export function registerQueueMetrics(
  registry: Registry,
  queues: Informer<GpuQueue>,
  usageOf: (queue: string) => QueueUsage,
): void {
  const perQueue = (name: string, help: string, statesOf: (queue: string) => Record<string, number>): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: ["queue", "state"],
      registers: [registry],
      collect(): void {
        this.reset();
        for (const queue of new Set([
          DEFAULT_QUEUE,
          ...queues.values().map(({ metadata }) => metadata.name),
        ])) {
          for (const [state, value] of Object.entries(statesOf(queue))) this.set({ queue, state }, value);
        }
      },
    });
  perQueue("tutti_queue_gpus", "A queue's GPUs: used, borrowed (part of used) and guaranteed.", (queue) => {
    const { usedGpus, borrowedGpus } = usageOf(queue);
    const guaranteed = (queues.get(queue)?.spec.quotas ?? []).reduce(
      (sum, quota) => sum + quota.guaranteed,
      0,
    );
    return { used: usedGpus, borrowed: borrowedGpus, guaranteed };
  });
  perQueue("tutti_queue_jobs", "A queue's jobs: running or pending.", (queue) => {
    const { running, pending } = usageOf(queue);
    return { running, pending };
  });
}
