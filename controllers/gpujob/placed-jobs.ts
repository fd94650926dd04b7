import { type Attempt, assess, type Cause, exitedByItself, hardwareFault } from "../../core/gpujob/assess.ts";
import { clearAt } from "../../core/gpujob/predecessors.ts";
import { formatRanks, parseRanks } from "../../core/gpujob/rank-set.ts";
import * as transition from "../../core/gpujob/transitions.ts";
import { jobOf, rankOf, type Workers } from "../../core/gpujob/workers.ts";
import { clip } from "../../crds/fields.ts";
import { type Pod, podEnded, pods } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, type GpuJobStatus, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import type { Gates } from "./gate.ts";
import type { JobNotes } from "./job-notes.ts";
import type { Launcher } from "./launcher.ts";
import { webhookFailureIn } from "./refusals.ts";
import { NEVER, POLL_MS, type Shared, type Step } from "./step.ts";
import { deletePods, haltPods } from "./teardown.ts";

/** A GPU fault kills its worker a moment before the node agent reports it. */
const CRASH_SETTLE_MS = 2000;
/** Ranks mostly end together, and then need no write of their own. */
const RECORD_SUCCESS_MS = 1000;

/** Launches a placed job's attempt, watches over it, and stops it when it is interrupted. */
export class PlacedJobs {
  readonly #feed: ClusterFeed;
  readonly #gates: Gates;
  readonly #jobNotes: JobNotes;
  readonly #leadership: Leadership;
  readonly #launcher: Launcher;

  constructor({ feed, gates, jobNotes }: Shared, leadership: Leadership, launcher: Launcher) {
    this.#feed = feed;
    this.#gates = gates;
    this.#jobNotes = jobNotes;
    this.#leadership = leadership;
    this.#launcher = launcher;
  }

  /** A pod can succeed and be deleted between two looks at its job. */
  watchPods(): void {
    const { informers, signal } = this.#leadership;
    informers.of(pods).subscribe((_, pod) => {
      const job = pod && exitedByItself(pod) && this.#feed.jobs.get(jobOf(pod)?.key ?? "");
      const rank = job && !jobFinished(job) ? rankOf(job, pod) : undefined;
      if (job && rank !== undefined) this.#succeeded(job).add(rank);
    }, signal);
  }

  async step(job: GpuJob, { ranks }: Workers): Promise<Step> {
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
    // Once its pods are bound, Kubernetes has counted them against their ResourceQuotas.
    if (status.phase === "Starting" && this.#feed.scheduler.gang(job.metadata.uid)?.charges)
      this.#feed.sync(job);

    // Even when every pod runs: the last leader, or the last try, may have stopped short of the Service.
    const refusal = attempt.launched ? undefined : await this.#launch(job, attempt);
    if (refusal) return { status: this.#disrupt(job, refusal) };
    // A gang that runs has found its peers, so it is not stopped for want of its Service.
    const unpublished = attempt.launched && (await this.#launcher.republish(job));
    const next =
      found.is === "running" ? transition.running(status, now) : { ...status, message: clip(message) };
    const { succeededRanks, recordAt } = this.#successesToRecord(job, now);
    return {
      status: { ...next, succeededRanks },
      lookAgainAt: Math.min(lookAgainAt, recordAt, unpublished ? now + POLL_MS : NEVER),
    };
  }

  async #launch(job: GpuJob, { ranks, succeeded }: Attempt): Promise<Cause | undefined> {
    const missing = ranks.flatMap((pod, rank) => (pod || succeeded.has(rank) ? [] : [rank]));
    const refusal = await this.#feed
      .whileLaunching(job, async () =>
        this.#launcher.launch(job, missing, await this.#gates.environment(job)),
      )
      .catch((error: unknown) => this.#withdrawalFor(job, error));
    if (!refusal) this.#jobNotes.on(job).launched = true;
    // One that blames a node says nothing of the next attempt.
    else if (!refusal.avoidNodes) this.#feed.setVerdict(job, { at: 0, refusal });
    return refusal;
  }

  /** A gang that has pods already, or victims, keeps its place while a webhook is down. Any other has nothing to lose. */
  #withdrawalFor(job: GpuJob, error: unknown): Cause {
    const started = this.#feed.occupancy
      .podsOf(keyOf(job.metadata))
      .some((pod) => rankOf(job, pod) !== undefined);
    const failure = started || this.#displacedOthers(job) ? undefined : webhookFailureIn(error);
    if (!failure) throw error;
    return failure;
  }

  #displacedOthers(job: GpuJob): boolean {
    return this.#feed.jobState(job).displacedFor === job.status.attempt;
  }

  #succeeded(job: GpuJob): Set<number> {
    const notes = this.#jobNotes.on(job);
    notes.succeeded ??= parseRanks(job.status.succeededRanks);
    return notes.succeeded;
  }

  #successesToRecord(job: GpuJob, now: number): { succeededRanks: string | undefined; recordAt: number } {
    const notes = this.#jobNotes.on(job);
    const [recorded, known] = [job.status.succeededRanks, formatRanks(this.#succeeded(job))];
    notes.unrecordedSince = known === recorded ? undefined : (notes.unrecordedSince ?? now);
    const recordAt = (notes.unrecordedSince ?? NEVER) + RECORD_SUCCESS_MS;
    if (now < recordAt) return { succeededRanks: recorded, recordAt };
    notes.unrecordedSince = undefined;
    return { succeededRanks: known, recordAt: NEVER };
  }

  #orderToStop(job: GpuJob): (Cause & { preemptedBy?: string }) | undefined {
    if (job.spec.suspend) return transition.SUSPENDED;
    const by = this.#feed.jobState(job).preemption?.by;
    if (!by) return undefined;
    const message = `preempted by ${keyOf(by)} (queue ${by.queue}, priority ${by.priority})`;
    return { reason: "Preempted", message, preemptedBy: by.id };
  }

  #disrupt(job: GpuJob, cause: Cause): GpuJobStatus {
    const { verdict } = this.#feed.jobState(job);
    if (verdict) verdict.at = 0;
    const displacedOthers = this.#displacedOthers(job);
    return transition.interrupted(job.status, { ...cause, displacedOthers }, Date.now());
  }

  async #afterCrash(job: GpuJob, ranks: (Pod | undefined)[], cause: Cause): Promise<Step> {
    const { status, spec } = job;
    const [now, notes] = [Date.now(), this.#jobNotes.on(job)];
    notes.crashSeenAt ??= now;
    if (now < notes.crashSeenAt + CRASH_SETTLE_MS)
      return { lookAgainAt: notes.crashSeenAt + CRASH_SETTLE_MS };
    if (status.restarts < spec.maxRestarts) return { status: this.#disrupt(job, cause) };

    // Failed is final, so hear from every node first: one that died caused the crash, and its pod will never end.
    const { maxGraceMs, unreachableMs } = this.#feed.options.timeouts;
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

  async drain(job: GpuJob, { ranks, strays }: Workers): Promise<Step> {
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

  #attempt(job: GpuJob, ranks: (Pod | undefined)[]): Attempt {
    const launched = job.status.phase !== "Starting" || this.#jobNotes.on(job).launched === true;
    return { ...this.#feed.observation(), job, ranks, launched, succeeded: this.#succeeded(job) };
  }
}
