import { type GpuJob, jobFinished } from "../../crds/schemas/gpujob.ts";
import { DEFAULT_QUEUE, type GpuQueueSpec, type GpuQueueStatus } from "../../crds/schemas/gpuqueue.ts";
import { addCount, sumOf } from "../lib/collections.ts";
import { quotaFor } from "../scheduling/state/queue.ts";

/** Each queue's use, from one list of jobs, so that every GPU is in exactly one. A queue need not have a GpuQueue. */
export function usageByQueue(
  jobs: readonly GpuJob[],
  specOf: (queue: string) => GpuQueueSpec | undefined,
): Map<string, GpuQueueStatus> {
  const members = jobs.filter((job) => !jobFinished(job) && job.status.queue !== undefined);
  const groups = Map.groupBy(members, ({ status }) => status.queue ?? DEFAULT_QUEUE);
  return new Map(groups.entries().map(([name, own]) => [name, usageOf(own, specOf(name))]));
}

function usageOf(jobs: GpuJob[], spec: GpuQueueSpec | undefined): GpuQueueStatus {
  const byModel = new Map<string, number>();
  for (const { spec, status } of jobs)
    if (status.placement) addCount(byModel, status.placement.model, spec.workers * spec.gpusPerWorker);
  const guaranteed = (model: string): number => quotaFor(model, spec?.quotas ?? [])?.guaranteed ?? 0;
  return {
    usedGpus: sumOf(byModel.values(), (gpus) => gpus),
    borrowedGpus: sumOf(byModel, ([model, gpus]) => Math.max(0, gpus - guaranteed(model))),
    running: jobs.filter(({ status }) => status.placement).length,
    pending: jobs.filter(({ status }) => !status.placement && status.phase === "Pending").length,
  };
}
