import { Gauge, type Registry } from "prom-client";
import type { Informer } from "../../backends/kube/informer.ts";
import { type GpusByModel, modelsIn, queueRow } from "../../core/console/gpujob.ts";
import type { Scheduler } from "../../core/scheduling/scheduler.ts";
import { DEFAULT_QUEUE, type GpuQueue } from "../../crds/schemas/gpuqueue.ts";

/** Only an administrator makes queues, so their names are a bounded label. */
export function registerQueueMetrics(
  registry: Registry,
  queues: Informer<GpuQueue>,
  scheduler: Pick<Scheduler, "queueUsage" | "queues" | "nodeUsage">,
): void {
  const perQueue = (
    name: string,
    help: string,
    statesOf: (queue: string, models: GpusByModel) => Record<string, number>,
  ): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: ["queue", "state"],
      registers: [registry],
      collect(): void {
        this.reset();
        const models = modelsIn(scheduler.nodeUsage());
        for (const queue of new Set([
          DEFAULT_QUEUE,
          ...scheduler.queues(),
          ...queues.values().map(({ metadata }) => metadata.name),
        ])) {
          for (const [state, value] of Object.entries(statesOf(queue, models)))
            this.set({ queue, state }, value);
        }
      },
    });
  perQueue(
    "tutti_queue_gpus",
    "A queue's GPUs: used, borrowed (part of used) and guaranteed.",
    (queue, models) => {
      const usage = scheduler.queueUsage(queue);
      // A quota that names no model counts once for each model of the fleet.
      const shares = queueRow(queue, queues.get(queue)?.spec.quotas ?? [], usage, models).models;
      const guaranteed = shares.reduce((sum, share) => sum + share.guaranteed, 0);
      return { used: usage.usedGpus, borrowed: usage.borrowedGpus, guaranteed };
    },
  );
  perQueue("tutti_queue_jobs", "A queue's jobs: running or pending.", (queue) => {
    const { running, pending } = scheduler.queueUsage(queue);
    return { running, pending };
  });
}
