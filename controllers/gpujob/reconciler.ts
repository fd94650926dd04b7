import { factsOf, healthOf } from "../../core/gpujob/conditions.ts";
import { outOfTheWay } from "../../core/gpujob/predecessors.ts";
import { sortWorkers, type Workers } from "../../core/gpujob/workers.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import {
  type GpuJob,
  type GpuJobSpec,
  type GpuJobStatus,
  gpuJobs,
  jobFinished,
} from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { NoNews, Outcome, Reconciler, Triggers } from "../runtime/reconciler.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import { Gates } from "./gate.ts";
import { JobNotes } from "./job-notes.ts";
import { Launcher } from "./launcher.ts";
import { PlacedJobs } from "./placed-jobs.ts";
import { NEVER, POLL_MS, type Step } from "./step.ts";
import { deletePods, haltPods } from "./teardown.ts";
import { Verifier } from "./verifier.ts";
import { WaitingJobs } from "./waiting-jobs.ts";

const WARNINGS =
  /Failed|Invalid|Lost|Fault|Evicted|Deleted|Unschedulable|Refused|Taken|Unavailable|Timeout|Preempted/;

export class GpuJobReconciler implements Reconciler<GpuJobSpec, GpuJobStatus> {
  readonly kind = gpuJobs;
  readonly #feed: ClusterFeed;
  readonly #leadership: Leadership;
  readonly #waiting: WaitingJobs;
  readonly #placed: PlacedJobs;
  readonly #gates: Gates;
  readonly #jobNotes = new JobNotes();

  constructor(feed: ClusterFeed, leadership: Leadership, triggers: Triggers) {
    this.#feed = feed;
    this.#leadership = leadership;
    this.#gates = new Gates(feed.options.gates, leadership, triggers);
    const launcher = new Launcher(leadership.kube, leadership.informers, feed);
    const shared = { feed, gates: this.#gates, jobNotes: this.#jobNotes };
    this.#waiting = new WaitingJobs(shared, new Verifier(feed, leadership, launcher, triggers));
    this.#placed = new PlacedJobs(shared, leadership, launcher);
  }

  watch(): void {
    this.#placed.watchPods();
  }

  async reconcile(job: GpuJob): Promise<Outcome<GpuJobStatus> | NoNews> {
    const key = keyOf(job.metadata);
    if (jobFinished(job)) this.#jobNotes.forget(key);
    // Kubernetes' garbage collector deletes its pods, which count as anyone else's until they are gone.
    if (job.metadata.deletionTimestamp) return {};
    const workers = sortWorkers(job, this.#feed.occupancy.podsOf(key));
    const { status, lookAgainAt = NEVER } = await this.#step(job, workers);
    const againInMs = Number.isFinite(lookAgainAt) ? lookAgainAt - Date.now() : undefined;
    if (!status) return { againInMs };

    const told = job.status.history.at(-1)?.sequence ?? 0;
    const events = status.history
      .filter(({ sequence, type }) => sequence > told && type !== "Started")
      .map(({ type, message }) => ({
        type: WARNINGS.test(type) ? ("Warning" as const) : ("Normal" as const),
        reason: type,
        message,
      }));
    return { ...healthOf(status), status, conditions: factsOf(status), events, againInMs };
  }

  async gone(key: string): Promise<void> {
    this.#jobNotes.forget(key);
  }

  async #step(job: GpuJob, workers: Workers): Promise<Step> {
    // Nothing is awaited between reading the pods and judging them, or a pod made meanwhile would look deleted.
    const [step] = await Promise.all([
      this.#advance(job, workers),
      deletePods(this.#leadership, workers.strays),
    ]);
    return step;
  }

  #advance(job: GpuJob, workers: Workers): Promise<Step> {
    if (jobFinished(job)) return this.#windUp(job, workers);
    if (!job.status.placement) return this.#waiting.step(job, workers);
    const membership = this.#feed.describer.membership.statusOf(job);
    if (
      membership.queue !== job.status.queue ||
      membership.defaultQueueDeclared !== job.status.defaultQueueDeclared
    )
      return Promise.resolve({ status: { ...job.status, ...membership } });
    return job.status.interruption ? this.#placed.drain(job, workers) : this.#placed.step(job, workers);
  }

  async #windUp(job: GpuJob, { ranks, strays }: Workers): Promise<Step> {
    const pods = ranks.filter((pod) => pod !== undefined);
    await haltPods(this.#leadership, pods);
    if (!job.status.cleared) return { status: job.status };
    if (!outOfTheWay([...pods, ...strays], this.#feed.observation()))
      return { lookAgainAt: Date.now() + POLL_MS };
    await this.#gates.release(job);
    return { status: { ...job.status, cleared: undefined } };
  }
}
