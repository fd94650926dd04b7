import { LRUCache } from "lru-cache";
import type { Informer } from "../../backends/kube/informer.ts";
import { standsForLimit, takenBy } from "../../core/gpu/dra.ts";
import { jobOf, rankOf } from "../../core/gpujob/workers.ts";
import { toOccupant } from "../../core/scheduling/input/translate.ts";
import type { Scheduler } from "../../core/scheduling/scheduler.ts";
import { type FleetSettings, IMEX_CHANNEL, type Occupant } from "../../core/scheduling/types.ts";
import type { ResourceClaim } from "../../crds/kubernetes/dra.ts";
import { type Pod, podEnded } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, NODE_ANNOTATION } from "../../crds/schemas/gpujob.ts";

interface Options {
  scheduler: Scheduler;
  settings: FleetSettings;
  maxGraceMs: number;
  onChange(): void;
}

/** How long past its grace period a terminating pod is still expected to go. */
const LEAVING_SLACK_MS = 30_000;

/** How long Kubernetes is given to take an ended pod off its ResourceQuotas. */
const QUOTA_REFUND_MS = 2000;

/** Counts every pod and DRA claim exactly once: through its gang's placement, or else as an occupant of its node. */
export class Occupancy {
  /** The pods of the job with this key, and of any earlier job of that name. */
  readonly podsOf: (jobKey: string) => Pod[];
  readonly #options: Options;
  /** By key, the jobs whose placement the scheduler counts. */
  readonly #placed = new Map<string, GpuJob>();
  readonly #goingSince = new Map<string, number>();
  readonly #leaving = new Map<string, { namespace: string | undefined; timer: NodeJS.Timeout }>();
  readonly #justReleased = new LRUCache<string, boolean>({ max: 4096, ttl: QUOTA_REFUND_MS });
  readonly #pods: Informer<Pod>;
  readonly #claimsOf: (podUid: string) => ResourceClaim[];

  constructor(pods: Informer<Pod>, claims: Informer<ResourceClaim>, options: Options) {
    this.#options = options;
    this.#pods = pods;
    this.#claimsOf = claims.index(({ status }) => status.reservedFor?.map(({ uid }) => uid) ?? []);
    claims.subscribe((_, claim, previous) => {
      if (claim) this.#countClaim(claim);
      else if (previous) options.scheduler.removeOccupant(previous.metadata.uid);
      options.onChange();
    });
    this.podsOf = pods.index((pod) => [jobOf(pod)?.key].filter((key) => key !== undefined));
    pods.subscribe((_, pod, previous) => {
      if (previous && !podEnded(previous) && (!pod || podEnded(pod)))
        this.#justReleased.set(previous.metadata.namespace ?? "", true);
      if (pod) this.#count(pod);
      else if (previous) this.#discount(previous.metadata.uid);
      options.onChange();
    });
  }

  /** Says that the scheduler now counts this job's placement, or no longer counts any for the key. */
  cover(key: string, job: GpuJob | undefined): void {
    const before = this.#placed.get(key);
    if (job) this.#placed.set(key, job);
    else this.#placed.delete(key);
    if (before?.metadata.uid === job?.metadata.uid && before?.status.attempt === job?.status.attempt) return;
    for (const pod of this.podsOf(key)) this.#count(pod);
  }

  /** Whether pods of the namespace are going, or have only just gone. */
  isReleasing(namespace: string): boolean {
    return (
      this.#justReleased.has(namespace) || this.#leaving.values().some((pod) => pod.namespace === namespace)
    );
  }

  /** Undefined also for a pod that asks for more than can be counted, which no kubelet will run. */
  occupantOf(pod: Pod): Occupant | undefined {
    const nodeName = pod.spec.nodeName ?? (jobOf(pod) && pod.metadata.annotations?.[NODE_ANNOTATION]);
    try {
      return toOccupant({ ...pod, spec: { ...pod.spec, nodeName } }, this.#options.settings);
    } catch {
      return undefined;
    }
  }

  #count(pod: Pod): void {
    const { uid } = pod.metadata;
    const occupant = this.#isCovered(pod) ? undefined : this.occupantOf(pod);
    if (!occupant) {
      this.#discount(uid);
      return;
    }
    const remainingMs = this.#expectedGoneBy(pod) - Date.now();
    this.#options.scheduler.setOccupant(uid, { ...occupant, leaving: remainingMs > 0 });
    this.#stopTimer(uid);
    const recount = (): void => {
      this.#count(pod);
      this.#options.onChange();
    };
    if (remainingMs > 0)
      this.#leaving.set(uid, {
        namespace: pod.metadata.namespace,
        timer: setTimeout(recount, Math.min(remainingMs, 3_600_000)).unref(),
      });
    for (const claim of this.#claimsOf(uid)) this.#countClaim(claim);
  }

  #isCovered(pod: Pod): boolean {
    const job = this.#placed.get(jobOf(pod)?.key ?? "");
    return job !== undefined && rankOf(job, pod) !== undefined;
  }

  /** A claim outlives its pods by a moment, in which its devices are on their way back. */
  #countClaim(claim: ResourceClaim): void {
    const { uid, namespace } = claim.metadata;
    const { reservedFor = [] } = claim.status;
    const users = reservedFor.flatMap(({ name, uid: user }) => {
      const pod = this.#pods.get(keyOf({ namespace, name }));
      return pod?.metadata.uid === user ? pod : [];
    });
    const live = users.filter((pod) => !podEnded(pod));
    const counted = (pod: Pod): boolean =>
      this.#isCovered(pod) || (standsForLimit(claim) && (this.occupantOf(pod)?.demand.gpus ?? 0) > 0);
    const taken = users.some(counted) ? undefined : takenBy(claim);
    if (!taken) {
      this.#options.scheduler.removeOccupant(uid);
      return;
    }
    const leaving =
      reservedFor.every(({ resource }) => resource === "pods") &&
      live.every((pod) => this.#leaving.has(pod.metadata.uid));
    const demand = {
      gpus: taken.gpus,
      resources: { pods: 0, [IMEX_CHANNEL]: taken.imexChannels },
      hostPorts: [],
    };
    this.#options.scheduler.setOccupant(uid, { node: taken.node, demand, leaving });
  }

  /** A worker whose job has ended or gone is about to be stopped, so a gang that reserved its room keeps it. */
  #expectedGoneBy(pod: Pod): number {
    const { uid, deletionTimestamp } = pod.metadata;
    const now = Date.now();
    if (!deletionTimestamp && !jobOf(pod)) return 0;
    const since = this.#goingSince.get(uid) ?? now;
    this.#goingSince.set(uid, since);
    const graceEnds = deletionTimestamp
      ? Date.parse(deletionTimestamp)
      : since + (pod.spec.terminationGracePeriodSeconds ?? 30) * 1000;
    return Math.min(graceEnds, since + this.#options.maxGraceMs) + LEAVING_SLACK_MS;
  }

  #discount(uid: string): void {
    this.#goingSince.delete(uid);
    this.#stopTimer(uid);
    this.#options.scheduler.removeOccupant(uid);
    for (const claim of this.#claimsOf(uid)) this.#countClaim(claim);
  }

  #stopTimer(uid: string): void {
    clearTimeout(this.#leaving.get(uid)?.timer);
    this.#leaving.delete(uid);
  }
}
