import { isDeepStrictEqual } from "node:util";
import type { Cause } from "../../core/gpujob/assess.ts";
import { refusalOf } from "../../core/gpujob/job-state.ts";
import { outOfTheWay } from "../../core/gpujob/predecessors.ts";
import * as transition from "../../core/gpujob/transitions.ts";
import type { Workers } from "../../core/gpujob/workers.ts";
import { clip } from "../../crds/fields.ts";
import type { GpuJob, GpuJobStatus } from "../../crds/schemas/gpujob.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import type { Gates } from "./gate.ts";
import type { JobNotes } from "./job-notes.ts";
import { NEVER, POLL_MS, type Shared, type Step } from "./step.ts";
import { VERIFY_AGAIN_MS, type Verifier } from "./verifier.ts";

/** The numbers in a Pending message change with every other job's start and end. */
const EXPLAIN_EVERY_MS = 2000;
const POLLED = new Set(["Replacing", "NeverFits", "VolumeNotShared"]);
/** Waits in which a job reserves nothing, and of which there may be thousands. */
const UNVERIFIED_WAITS = new Set(["Queued", "ResourceQuota"]);
/** Waits that may outlast every other job. */
const LASTING_WAITS = new Set(["NeverFits", "ResourceQuota"]);

/** Takes a job that has no placement past its obstacles and gates, and says why it waits. */
export class WaitingJobs {
  readonly #feed: ClusterFeed;
  readonly #gates: Gates;
  readonly #jobNotes: JobNotes;
  readonly #verifier: Verifier;

  constructor({ feed, gates, jobNotes }: Shared, verifier: Verifier) {
    this.#feed = feed;
    this.#gates = gates;
    this.#jobNotes = jobNotes;
    this.#verifier = verifier;
  }

  async step(job: GpuJob, { strays }: Workers): Promise<Step> {
    const jobState = this.#feed.sync(job);
    const { obstacle, retryAt } = jobState;
    const refusal = refusalOf(job, jobState);
    const status = {
      ...job.status,
      ...this.#feed.describer.membership.statusOf(job),
      refusal: refusal && { reason: refusal.reason, message: clip(refusal.message) },
    };
    if (obstacle && retryAt) return this.#backOff(job, transition.waiting(status, obstacle), retryAt);
    const blocker = obstacle ?? this.#hopeless(job);
    if (blocker) {
      if (outOfTheWay(strays, this.#feed.observation())) await this.#gates.release(job);
      const polled = POLLED.has(blocker.reason) ? Date.now() + POLL_MS : undefined;
      const lookAgainAt = blocker === refusal ? this.#reconsider(job) : polled;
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

  /** The last attempt may have failed for something that admission did to its pods, which the next must allow for. */
  #backOff(job: GpuJob, status: GpuJobStatus, retryAt: number): Step {
    if (!this.#feed.jobState(job).verdict?.at) this.#verifier.request(job, "news");
    return { status, lookAgainAt: retryAt };
  }

  /** Has the job verified again if that is due, or else says when it will be. An invalid pod stays invalid. */
  #reconsider(job: GpuJob): number | undefined {
    const { at = 0, refusal } = this.#feed.jobState(job).verdict ?? {};
    if (at > 0 && refusal?.reason === "InvalidSpec") return undefined;
    if (Date.now() < at + VERIFY_AGAIN_MS) return at + VERIFY_AGAIN_MS;
    this.#verifier.request(job, at > 0 ? "poll" : "news");
    return undefined;
  }

  /** A job that could never run must not sit on what the gates hand out. */
  #hopeless(job: GpuJob): Cause | undefined {
    const gang = this.#gates.concern(job) ? this.#feed.describe(job).gang : undefined;
    return gang && this.#feed.scheduler.whyNeverFits(gang);
  }

  async #awaitGpus(job: GpuJob, status: GpuJob["status"]): Promise<Step> {
    const refusal = this.#feed.jobState(job).offer && (await this.#verifier.lastMinuteRefusal(job));
    if (refusal) {
      this.#feed.setVerdict(job, { at: Date.now(), refusal });
      return { lookAgainAt: 0 };
    }
    const { offer, wait, verdict, preempting } = this.#feed.jobState(job);
    if (offer)
      return {
        status: transition.admitted({ ...status, queue: offer.gang.queue }, offer.placement, offer.at),
      };
    if (preempting) this.#verifier.request(job, "preemptor");
    if (preempting || !wait) return {};
    const step = this.#explain(job, status, wait);
    const verifyAt =
      verdict || !UNVERIFIED_WAITS.has(wait.reason) ? this.#keepVerified(job, wait) : undefined;
    // Room that is held for a gang that its ResourceQuota turns out not to take is given up in time.
    const awaitsQuota = wait.reason === "Preempting" && this.#feed.scheduler.gang(job.metadata.uid)?.charges;
    if (awaitsQuota) this.#feed.requestPassSoon();
    const pollAt = awaitsQuota ? Date.now() + POLL_MS : NEVER;
    return { ...step, lookAgainAt: Math.min(step.lookAgainAt ?? NEVER, verifyAt ?? NEVER, pollAt) };
  }

  /** What admission adds to a pod can change unseen. That matters when it may be the very thing in the way. */
  #keepVerified(job: GpuJob, { reason }: Cause): number | undefined {
    const { at = 0 } = this.#feed.jobState(job).verdict ?? {};
    const altered = (): boolean =>
      !isDeepStrictEqual(this.#feed.describe(job).gang, this.#feed.describer.describe(job).gang);
    return at === 0 || (LASTING_WAITS.has(reason) && altered()) ? this.#reconsider(job) : undefined;
  }

  #explain(job: GpuJob, status: GpuJob["status"], wait: Cause): Step {
    if (clip(wait.message) !== status.message) {
      const [now, notes] = [Date.now(), this.#jobNotes.on(job)];
      const sameStory =
        wait.reason === status.reason && status.observedGeneration === job.metadata.generation;
      const lookAgainAt = (notes.explainedAt ?? 0) + EXPLAIN_EVERY_MS;
      if (sameStory && now < lookAgainAt) return { lookAgainAt };
      notes.explainedAt = now;
    }
    return { status: transition.waiting(status, wait) };
  }
}
