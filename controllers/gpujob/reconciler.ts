import { type Attempt, assess, type Cause, hardwareFault } from "../../core/gpujob/assess.ts";
import { factsOf, healthOf } from "../../core/gpujob/health.ts";
import { clearAt } from "../../core/gpujob/predecessors.ts";
import * as transition from "../../core/gpujob/transitions.ts";
import { sortWorkers, type Workers } from "../../core/gpujob/workers.ts";
import { clip } from "../../crds/fields.ts";
import { type Pod, podEnded } from "../../crds/kubernetes/pod.ts";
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
import { Gates } from "./gate.ts";
import { Launcher } from "./launcher.ts";
import type { Ledger } from "./ledger.ts";
import { Notebook } from "./notebook.ts";
import { deletePods, haltPods } from "./teardown.ts";

/** The next status, if there is anything to say, and when time alone calls for another look. */
interface Step {
  status?: GpuJobStatus;
  lookAgainAt?: number | undefined;
}

/** A GPU fault kills its worker a moment before the node agent reports it. */
const CRASH_SETTLE_MS = 2000;
/** The numbers in a Pending message change with every other job's start and end. */
const EXPLAIN_EVERY_MS = 2000;
/** For waits whose end sends no event, such as for a pod on a lost node. */
const POLL_MS = 5000;
const POLLED = new Set(["Replacing", "NeverFits"]);
const WARNINGS =
  /Failed|Lost|Fault|Evicted|Deleted|Unschedulable|Refused|Taken|Unavailable|Timeout|Preempted/;

export class GpuJobReconciler implements Reconciler<GpuJobSpec, GpuJobStatus> {
  readonly kind = gpuJobs;
  readonly #ledger: Ledger;
  readonly #leadership: Leadership;
  readonly #launcher: Launcher;
  readonly #gates: Gates;
  readonly #notebook = new Notebook();

  constructor(ledger: Ledger, leadership: Leadership, triggers: Triggers) {
    this.#ledger = ledger;
    this.#leadership = leadership;
    this.#launcher = new Launcher(leadership.kube, leadership.informers, ledger.options);
    this.#gates = new Gates(ledger.options.gates, leadership, triggers);
  }

  async reconcile(job: GpuJob): Promise<Outcome<GpuJobStatus> | NoNews> {
    const key = keyOf(job.metadata);
    if (jobFinished(job)) this.#notebook.forget(key);
    // Kubernetes' garbage collector deletes its pods, which count as anyone else's until they are gone.
    if (job.metadata.deletionTimestamp) return {};
    const workers = sortWorkers(job, this.#ledger.occupancy.podsOf(key));
    const { status, lookAgainAt = Number.POSITIVE_INFINITY } = await this.#step(job, workers);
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
    this.#notebook.forget(key);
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
    if (!job.status.placement) return this.#wait(job, workers);
    return job.status.interruption ? this.#drain(job, workers) : this.#supervise(job, workers);
  }

  async #wait(job: GpuJob, { strays }: Workers): Promise<Step> {
    const { obstacle, retryAt } = this.#ledger.sync(job);
    const queue = this.#ledger.describer.queueOf(job);
    const status = { ...job.status, queue: typeof queue === "string" ? queue : undefined };
    if (obstacle && retryAt) return { status: transition.waiting(status, obstacle), lookAgainAt: retryAt };
    const blocker = obstacle ?? this.#hopeless(job);
    if (blocker) {
      if (this.#outOfTheWay(strays)) await this.#gates.release(job);
      const lookAgainAt = POLLED.has(blocker.reason) ? Date.now() + POLL_MS : undefined;
      return { status: { ...transition.waiting(status, blocker), cleared: undefined }, lookAgainAt };
    }
    const hold = await this.#gates.check(job);
    if (hold) return { status: { ...transition.waiting(status, hold), cleared: undefined } };
    if (status.cleared || !this.#gates.concern(job)) return this.#awaitGpus(job, status);
    return {
      status: {
        ...transition.waiting(status, { reason: "Queued", message: "waits for GPUs" }),
        cleared: true,
      },
    };
  }

  /** A job that could never run must not sit on what the gates hand out. */
  #hopeless(job: GpuJob): Cause | undefined {
    const gang = this.#gates.concern(job) ? this.#ledger.describer.describe(job).gang : undefined;
    const message = gang && this.#ledger.scheduler.whyNeverFits(gang);
    return message ? { reason: "NeverFits", message } : undefined;
  }

  #awaitGpus(job: GpuJob, status: GpuJob["status"]): Step {
    const { offer, wait } = this.#ledger.standing(job);
    if (offer) {
      this.#launcher.prepare(offer.placement);
      return {
        status: transition.admitted({ ...status, queue: offer.gang.queue }, offer.placement, offer.at),
      };
    }
    if (!wait) return {};
    if (clip(wait.message) !== status.message) {
      const [now, notes] = [Date.now(), this.#notebook.on(job)];
      const sameStory =
        wait.reason === status.reason && status.observedGeneration === job.metadata.generation;
      const lookAgainAt = (notes.explainedAt ?? 0) + EXPLAIN_EVERY_MS;
      if (sameStory && now < lookAgainAt) return { lookAgainAt };
      notes.explainedAt = now;
    }
    return { status: transition.waiting(status, wait) };
  }

  async #supervise(job: GpuJob, { ranks }: Workers): Promise<Step> {
    const { status } = job;
    const attempt = this.#attempt(job, ranks);
    const { now } = attempt;
    const found = assess(attempt);
    if (found.is === "succeeded") return { status: transition.finished(status, undefined, now) };
    if (found.is === "overdue") return { status: transition.finished(status, found.cause, now) };
    const order = this.#orderToStop(job);
    if (order) return { status: transition.interrupted(status, order, now) };
    if (found.is === "disrupted") return { status: this.#disrupt(job, found.cause) };
    if (found.is === "crashed") return this.#afterCrash(job, ranks, found.cause);
    const { lookAgainAt, message } = found;

    // Even when every pod runs: the last leader, or the last try, may have stopped short of the Service.
    if (!attempt.launched) {
      const missing = ranks.flatMap((pod, rank) => (pod ? [] : [rank]));
      const refusal = await this.#ledger.whileLaunching(job, async () =>
        this.#launcher.launch(job, missing, await this.#gates.environment(job)),
      );
      if (refusal) return { status: this.#disrupt(job, refusal) };
      this.#notebook.on(job).launched = true;
    }
    const next =
      found.is === "running" ? transition.running(status, now) : { ...status, message: clip(message) };
    return { status: next, lookAgainAt };
  }

  #orderToStop(job: GpuJob): (Cause & { preemptedBy?: string }) | undefined {
    if (job.spec.suspend) return transition.SUSPENDED;
    const by = this.#ledger.standing(job).preemption?.by;
    if (!by) return undefined;
    const message = `preempted by ${keyOf(by)} (queue ${by.queue}, priority ${by.priority})`;
    return { reason: "Preempted", message, preemptedBy: by.id };
  }

  #disrupt(job: GpuJob, cause: Cause): GpuJobStatus {
    const displacedOthers = this.#ledger.standing(job).displacedFor === job.status.attempt;
    return transition.interrupted(job.status, { ...cause, displacedOthers }, Date.now());
  }

  async #afterCrash(job: GpuJob, ranks: (Pod | undefined)[], cause: Cause): Promise<Step> {
    const { status, spec } = job;
    const [now, notes] = [Date.now(), this.#notebook.on(job)];
    notes.crashSeenAt ??= now;
    if (now < notes.crashSeenAt + CRASH_SETTLE_MS)
      return { lookAgainAt: notes.crashSeenAt + CRASH_SETTLE_MS };
    if (status.restarts < spec.maxRestarts) return { status: this.#disrupt(job, cause) };

    // Failed is final, so hear from every node first: one that died caused the crash, and its pod will never end.
    const { maxGraceMs, unreachableMs } = this.#ledger.options.patience;
    const lookAgainAt = notes.crashSeenAt + maxGraceMs + unreachableMs;
    const survivors = ranks
      .filter((pod) => pod !== undefined)
      .filter((pod) => pod.spec.nodeName && !podEnded(pod));
    const message = `no restarts left (maxRestarts is ${spec.maxRestarts}); ${cause.message}`;
    if (survivors.length === 0 || now >= lookAgainAt)
      return { status: transition.finished(status, { ...cause, message }, now) };
    await haltPods(this.#leadership, survivors);
    return { lookAgainAt: Math.min(lookAgainAt, now + POLL_MS) };
  }

  async #drain(job: GpuJob, { ranks, strays }: Workers): Promise<Step> {
    const status = transition.draining(job.status, job.spec.suspend);
    const attempt = this.#attempt(job, ranks);
    const excuse = status.interruption?.reason === "WorkerFailed" && hardwareFault(attempt);
    if (excuse) return { status: transition.excused(job.status, excuse, attempt.now) };
    const pods = ranks.filter((pod) => pod !== undefined);
    await deletePods(this.#leadership, pods);
    // A pod that is long overdue keeps only its own GPUs, and holds up only its own job.
    const goneAt = clearAt([...pods, ...strays], attempt, true);
    if (goneAt > attempt.now) return { status, lookAgainAt: Math.min(goneAt, attempt.now + POLL_MS) };
    return { status: transition.released(status) };
  }

  async #windUp(job: GpuJob, { ranks, strays }: Workers): Promise<Step> {
    const pods = ranks.filter((pod) => pod !== undefined);
    await haltPods(this.#leadership, pods);
    if (!job.status.cleared) return { status: job.status };
    if (!this.#outOfTheWay([...pods, ...strays])) return { lookAgainAt: Date.now() + POLL_MS };
    await this.#gates.release(job);
    return { status: { ...job.status, cleared: undefined } };
  }

  #outOfTheWay(pods: Pod[]): boolean {
    const outlook = this.#ledger.outlook();
    return clearAt(pods, outlook) <= outlook.now;
  }

  #attempt(job: GpuJob, ranks: (Pod | undefined)[]): Attempt {
    const launched = job.status.phase !== "Starting" || this.#notebook.on(job).launched === true;
    return { ...this.#ledger.outlook(), job, ranks, launched };
  }
}
