import { SUBMITTED_BY } from "../../crds/schemas/decision.ts";
import { type GpuJob, jobFinished } from "../../crds/schemas/gpujob.ts";
import { quotaFor } from "../scheduling/state/queue.ts";
import type { NodeUsage, QueueUsage, Quota } from "../scheduling/types.ts";
import { inOrder, listing, named, newestFirst } from "./rows.ts";
import type { JobDetail, JobListing, JobRow, QueueRow } from "./views.ts";

export interface JobFilter {
  phase?: string | undefined;
  /** Part of a job's name, namespace or queue. */
  search?: string | undefined;
}

const LISTED_DOMAINS = 64;

/** Waiting jobs first, as a queue would take them; then those that hold GPUs; then the rest, newest first. */
export function listJobs(jobs: GpuJob[], { phase, search = "" }: JobFilter): JobListing {
  const wanted = search.trim().toLowerCase();
  const found = jobs.filter((job) =>
    [job.metadata.name, job.metadata.namespace, queueOf(job)].some((text) => text?.includes(wanted)),
  );
  const phases: JobListing["phases"] = {};
  for (const { status } of found) phases[status.phase] = (phases[status.phase] ?? 0) + 1;
  const shown = found.filter(({ status }) => !phase || status.phase === phase).sort(inListOrder);
  return { ...listing(shown, jobRow), phases };
}

function stageOf(job: GpuJob): number {
  if (job.status.phase === "Pending") return 0;
  if (job.status.phase === "Suspended") return 2;
  return jobFinished(job) ? 3 : 1;
}

function inListOrder(one: GpuJob, other: GpuJob): number {
  const stage = stageOf(one);
  if (stage !== stageOf(other)) return stage - stageOf(other);
  return stage === 0
    ? other.spec.priority - one.spec.priority || newestFirst(other, one)
    : newestFirst(one, other);
}

function queueOf({ spec, status }: GpuJob): string {
  return status.queue ?? spec.queue ?? "";
}

function jobRow(job: GpuJob): JobRow {
  const { priority, workers, gpusPerWorker } = job.spec;
  const { phase, reason, message, placement } = job.status;
  return {
    ...named(job),
    ...{ phase, reason, message, priority, workers, gpusPerWorker },
    queue: queueOf(job),
    model: placement?.model,
    domains: placement?.domains.slice(0, LISTED_DOMAINS) ?? [],
    createdAt: job.metadata.creationTimestamp,
  };
}

export function jobDetail({ metadata, spec: { template, ...spec }, status }: GpuJob): JobDetail {
  const images = template.spec.containers.flatMap(({ image }) => (typeof image === "string" ? [image] : []));
  return {
    createdAt: metadata.creationTimestamp,
    submittedBy: metadata.annotations?.[SUBMITTED_BY],
    images,
    spec,
    status,
  };
}

export type GpusByModel = [model: string, gpus: number][];

export function modelsIn(fleet: NodeUsage[]): GpusByModel {
  const gpus = new Map<string, number>();
  for (const { node } of fleet) {
    if (node.gpu) gpus.set(node.gpu.model, (gpus.get(node.gpu.model) ?? 0) + node.installedGpus);
  }
  return [...gpus].sort(([one], [other]) => inOrder(one, other));
}

/** A line for each model of the fleet that the queue uses or is guaranteed. */
export function queueRow(
  name: string,
  quotas: Quota[],
  usage: QueueUsage,
  gpusByModel: GpusByModel,
): QueueRow {
  const models = gpusByModel.map(([model, installed]) => {
    const { guaranteed = 0, max } = quotaFor(model, quotas) ?? {};
    return {
      model,
      guaranteed,
      max,
      installed,
      used: usage.models.find((each) => each.model === model)?.usedGpus ?? 0,
    };
  });
  const { running, pending } = usage;
  return { name, running, pending, models: models.filter(({ used, guaranteed }) => used + guaranteed > 0) };
}
