import { setImmediate } from "node:timers/promises";
import type { Informer } from "../../backends/kube/informer.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Describer } from "./describer.ts";

/** A change to a queue touches every waiting job, and must not hold up the event loop. */
const JOBS_A_SLICE = 200;
const ALL = "*";

/** Calls `revisit` for each unplaced job when something that its description rests on has changed. */
export function followStaleJobs(
  jobs: Informer<GpuJob>,
  describer: Describer,
  revisit: (job: GpuJob) => void,
): void {
  const unplacedIn = jobs.index((job) => (job.status.placement ? [] : [job.metadata.namespace ?? "", ALL]));
  const stale = new Set<string>();
  const catchUp = async (): Promise<void> => {
    let done = 0;
    for (const key of stale) {
      const job = jobs.get(key);
      if (job) revisit(job);
      stale.delete(key);
      if (++done % JOBS_A_SLICE === 0 && stale.size > 0) await setImmediate();
    }
  };
  describer.onChange((namespace = ALL) => {
    const idle = stale.size === 0;
    for (const { metadata } of unplacedIn(namespace)) stale.add(keyOf(metadata));
    if (idle) void catchUp();
  });
}
