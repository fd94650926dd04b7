import { attemptId, VOLUME_OWNER_LABEL } from "../../core/gpujob/weka-claims.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { persistentVolumeClaims, persistentVolumes } from "../../crds/kubernetes/builtin.ts";
import { type GpuJob, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

/** Deletes an attempt's Weka claims and volumes when it ends, so that access ends too. The files are untouched. */
export async function collectVolumes({ kube, informers, signal, log }: Leadership): Promise<void> {
  const volumes = informers.of(persistentVolumes);
  const ownerOf = (name: string): string | undefined =>
    volumes.get(name)?.metadata.labels?.[VOLUME_OWNER_LABEL];
  // Undefined stands for everyone else's volumes.
  const live = new Set<string | undefined>([undefined]);

  async function collect(name: string): Promise<void> {
    const volume = volumes.get(name);
    if (!volume || volume.metadata.deletionTimestamp || live.has(ownerOf(name))) return;
    try {
      const namespace = volume.spec.claimRef?.namespace;
      if (namespace) await kube.delete(persistentVolumeClaims, { namespace, name });
      await kube.delete(persistentVolumes, { name });
    } catch (error) {
      log.warn({ name, error: messageOf(error) }, "cannot delete a Weka volume; trying again");
      throw error;
    }
  }

  const queue = new WorkQueue({
    concurrency: 2,
    backoff: { firstMs: 1000, longestMs: 60_000 },
    signal,
    work: collect,
  });
  informers.of(gpuJobs).subscribe((_, job, previous) => {
    const [now, before] = [mountingAttempt(job), mountingAttempt(previous)];
    live.add(now);
    if (before === undefined || before === now) return;
    live.delete(before);
    for (const { metadata } of volumes.values())
      if (ownerOf(metadata.name) === before) queue.add(metadata.name);
  }, signal);
  volumes.subscribe((name) => live.has(ownerOf(name)) || queue.add(name), signal);
  await queue.stopped;
}

function mountingAttempt(job: GpuJob | undefined): string | undefined {
  return job?.spec.weka && job.status.placement && !jobFinished(job) ? attemptId(job) : undefined;
}
