import { inSlices } from "../../backends/clock/slices.ts";
import type { JobAnswer } from "../../core/gpujob/api.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import type { Visible } from "../../core/scheduling/explanation/schema.ts";
import { type GpuJob, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { ClusterFeed } from "./cluster-feed.ts";

/** Where a job runs, or what it waits for. */
export async function explainJob(
  feed: ClusterFeed,
  job: GpuJob,
  visible: Visible,
  signal: AbortSignal,
): Promise<JobAnswer> {
  const { phase, reason, message, placement } = job.status;
  if (jobFinished(job)) {
    return { ...outside(job, { reason: reason || phase, message }), verdict: "Finished", placement };
  }
  const steps = feed.scheduler.explain(job.metadata.uid, Date.now(), visible);
  if (steps) return inSlices(steps, signal);
  const obstacle = feed.jobState(job).obstacle ?? (reason ? { reason, message } : undefined);
  // With neither, the job is so new that the scheduler has yet to hear of it.
  return obstacle ? outside(job, obstacle) : planJob(feed, job, visible, signal);
}

/** What would happen to a job that has not been applied. A suspended one is planned as if it were resumed. */
export async function planJob(
  feed: ClusterFeed,
  job: GpuJob,
  visible: Visible,
  signal: AbortSignal,
): Promise<JobAnswer> {
  const description = feed.describer.describe(job);
  if (description.gang === undefined) return outside(job, description.obstacle);
  if (description.obstacle) return outside(job, description.obstacle);
  const plan = await inSlices(feed.scheduler.plan(description.gang, Date.now(), visible), signal);
  if (!feed.options.gates.some((gate) => gate.concerns(job))) return plan;
  return {
    ...plan,
    message: `once it has its leases and approvals: ${plan.message}`,
    latestStart: undefined,
  };
}

/** What no amount of waiting for GPUs would cure. A malformed spec is for others to refuse. */
export function whyItCannotStart({ describer, scheduler }: ClusterFeed, job: GpuJob): string | undefined {
  const { gang, obstacle } = describer.describe(job);
  if (obstacle?.reason === "InvalidSpec") return undefined;
  return obstacle?.message ?? (gang && scheduler.whyNeverFits(gang)?.message);
}

/** The answer for a job that is not before the scheduler. */
function outside({ metadata, spec, status }: GpuJob, { reason, message }: Cause): JobAnswer {
  return {
    namespace: metadata.namespace ?? "",
    name: metadata.name,
    queue: status.queue ?? spec.queue ?? "",
    workers: spec.workers,
    gpus: spec.workers * spec.gpusPerWorker,
    verdict: "Held",
    reason,
    message,
    victims: { named: [], others: 0 },
    domains: [],
    omittedDomains: 0,
  };
}
