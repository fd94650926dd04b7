import { type LeaseName, leaseNamed } from "../../backends/etcd/lease/layout.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import type { Index } from "../../backends/kube/cache.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import type { Informers } from "../../backends/kube/informers.ts";
import { lostAt } from "../../core/gpujob/node-health.ts";
import { jobOf, outOfTheWayAt } from "../../core/gpujob/workers.ts";
import { claimantOfJob, jobNameOf } from "../../core/lease/gpujob.ts";
import { type Claimant, claimantsOf } from "../../core/lease/queue.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { type Pod, pods } from "../../crds/kubernetes/pod.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs, JOB_LABEL, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

export interface JobCaches {
  jobs: Informer<GpuJob>;
  /** The unfinished jobs that list a Lease, by its key. */
  wanting: Index<GpuJob>;
  /** By the key of the job whose label they bear. */
  podsOf: Index<Pod>;
  /** Whether a pod has ended, or has been on a lost node for as long as a restart would wait. */
  isOver(pod: Pod): boolean;
}

const GATHER_CHANGES_MS = 20;
/** A place further back in line changes only a job's message. */
const RETELL_MS = 2000;
const POLL_PODS_MS = 250;

export function leasesOf({ metadata, spec }: GpuJob): LeaseName[] {
  return (spec.leases ?? []).map((name) => leaseNamed({ namespace: metadata.namespace, name }));
}

export function jobCaches(
  informers: Informers,
  timeouts: { notReadyMs: number; unreachableMs: number },
): JobCaches {
  const jobs = informers.of(gpuJobs);
  const fleet = informers.of(nodes);
  return {
    jobs,
    wanting: jobs.index((job) => (jobFinished(job) ? [] : leasesOf(job).map(keyOf))),
    podsOf: informers.of(pods).index(({ metadata: { namespace, labels } }) => {
      const name = labels?.[JOB_LABEL];
      return name ? [keyOf({ namespace, name })] : [];
    }),
    isOver(pod): boolean {
      const lost = Date.now() >= lostAt(fleet.get(pod.spec.nodeName ?? ""), timeouts.notReadyMs);
      return outOfTheWayAt(pod, lost, timeouts.unreachableMs) <= Date.now();
    },
  };
}

/** Lease by Lease: wakes the jobs whose turn has come, and frees what jobs that are gone have left behind. */
export class JobGrants {
  readonly #store: LeaseStore;
  readonly #caches: JobCaches;
  readonly #leadership: Leadership;
  readonly #wake: Triggers;
  readonly #queue: WorkQueue;

  constructor(store: LeaseStore, caches: JobCaches, leadership: Leadership, wake: Triggers) {
    this.#store = store;
    this.#caches = caches;
    this.#leadership = leadership;
    this.#wake = wake;
    this.#queue = new WorkQueue({
      work: (key) =>
        this.#visit(key).catch((error: unknown) => {
          leadership.log.warn({ lease: key, error: messageOf(error) }, "cannot look after a Lease's jobs");
          throw error;
        }),
      concurrency: 4,
      backoff: { firstMs: 100, longestMs: 10_000 },
      signal: leadership.signal,
    });
  }

  start(): void {
    const { mirror } = this.#store;
    const { jobs } = this.#caches;
    const { signal } = this.#leadership;
    const revisit = (lease: LeaseName): void => this.#queue.addAfter(keyOf(lease), GATHER_CHANGES_MS);
    const revisitAll = (): void => {
      for (const { lease } of mirror.leases()) revisit(lease);
      for (const lease of jobs.values().flatMap(leasesOf)) revisit(lease);
    };
    mirror.onChange(revisit, signal);
    mirror.onHealthChange(revisitAll, signal);
    jobs.subscribe((_, job, previous) => {
      if (previous && !needsLeases(job, previous.metadata.uid)) leasesOf(previous).forEach(revisit);
    }, signal);
    revisitAll();
  }

  async #visit(key: string): Promise<void> {
    const { mirror, durable } = this.#store;
    if (mirror.failure) return;
    const lease = leaseNamed(refOf(key));
    const queue = mirror.queue(lease);
    for (const claimant of claimantsOf(queue, "GpuJob")) await this.#freeIfAbandoned(lease, claimant);
    const holders = new Set(queue.holders.map(({ id }) => id));
    for (const job of this.#caches.wanting(key)) {
      const holds = holders.has(job.metadata.uid);
      if (job.metadata.deletionTimestamp || (holds && job.status.placement)) continue;
      // A placed job is without its grants only after etcd has lost data.
      if (job.status.placement) await durable.pursue(leasesOf(job), claimantOfJob(job));
      else this.#wakeInTime(job);
    }
  }

  #wakeInTime(job: GpuJob): void {
    const waits = this.#store.durable.mustWait(leasesOf(job), claimantOfJob(job));
    this.#wake.addAfter(keyOf(job.metadata), waits ? RETELL_MS : 0);
  }

  async #freeIfAbandoned(lease: LeaseName, claimant: Claimant): Promise<void> {
    const { jobs, podsOf, isOver } = this.#caches;
    const { kube } = this.#leadership;
    const { namespace } = lease;
    const name = jobNameOf(claimant);
    const key = keyOf({ namespace, name });
    if (needsLeases(jobs.get(key), claimant.id)) return;
    // Pods that were orphaned on purpose have no owner, and still run.
    const runs = (pod: Pod): boolean => (jobOf(pod)?.uid ?? claimant.id) === claimant.id && !isOver(pod);
    // The caches only spare the API server: it has the last word.
    const inUse =
      podsOf(key).some(runs) ||
      needsLeases(await kube.get(gpuJobs, { namespace, name }), claimant.id) ||
      (await kube.list(pods, { namespace, labelSelector: `${JOB_LABEL}=${name}` })).some(runs);
    if (inUse) this.#queue.addAfter(keyOf(lease), POLL_PODS_MS);
    else await this.#store.durable.withdraw([lease], claimant.id);
  }
}

/** Whether the GpuJob controller still answers for what this job holds. */
function needsLeases(job: GpuJob | undefined, uid: string): boolean {
  if (job?.metadata.uid !== uid || job.metadata.deletionTimestamp) return false;
  return !jobFinished(job) || job.status.cleared === true;
}
