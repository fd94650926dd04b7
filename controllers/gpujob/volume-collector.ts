import { messageOf } from "../../core/errors.ts";
import { VOLUME_OWNER_LABEL } from "../../core/gpujob/weka-claims.ts";
import { persistentVolumes } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

/** Deletes the Weka volumes of jobs that are gone, until the term ends. The files are untouched. */
export async function collectVolumes({ kube, informers, signal, log }: Leadership): Promise<void> {
  const volumes = informers.of(persistentVolumes);
  const jobs = informers.of(gpuJobs);
  const ownerOf = (name: string): string | undefined =>
    volumes.get(name)?.metadata.labels?.[VOLUME_OWNER_LABEL];
  const live = new Set<string>();
  const queue = new WorkQueue({
    concurrency: 2,
    backoff: { firstMs: 1000, longestMs: 60_000 },
    signal,
    async work(name: string): Promise<void> {
      const owner = ownerOf(name);
      if (owner === undefined || live.has(owner) || volumes.get(name)?.metadata.deletionTimestamp) return;
      await kube.delete(persistentVolumes, { name }).catch((error: unknown) => {
        log.warn({ name, error: messageOf(error) }, "cannot delete a Weka volume; trying again");
        throw error;
      });
    },
  });
  jobs.subscribe((_, job, previous) => {
    if (job?.spec.weka) live.add(job.metadata.uid);
    if (job || !previous || !live.delete(previous.metadata.uid)) return;
    for (const { metadata } of volumes.values()) {
      if (ownerOf(metadata.name) === previous.metadata.uid) queue.add(metadata.name);
    }
  }, signal);
  volumes.subscribe((name) => ownerOf(name) !== undefined && queue.add(name), signal);
  await queue.stopped;
}
