import { bulkhead } from "cockatiel";
import { LRUCache } from "lru-cache";
import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import { hasStatus, KubeError } from "../../backends/kube/errors.ts";
import { admittedSpec } from "../../core/gpujob/admitted-pod.ts";
import type { Cause } from "../../core/gpujob/assess.ts";
import type { Verdict } from "../../core/gpujob/job-state.ts";
import { missing, nameTaken } from "../../core/gpujob/prerequisites.ts";
import { jobOf, podName } from "../../core/gpujob/workers.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { resource, secrets } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { keyOf, refOf } from "../../crds/kubernetes/resource.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import type { Leadership } from "../runtime/loop.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import type { Launcher } from "./launcher.ts";
import { refusalIn, webhookFailureIn } from "./refusals.ts";

/** No event says that a webhook has changed its mind, or that a Secret has come. */
export const VERIFY_AGAIN_MS = 3000;
/** With two at a time, any number of refused jobs are tried at most 20 times a second. */
const POLL_PAUSE_MS = 100;
/** Time for the pass that a verdict brings on, which spares writing down a wait that has just ended. */
const PASS_MS = 25;
const MAX_WAITING = 10_000;
const SECRET_DEADLINE_MS = 5000;
const DRY_RUN = { dryRun: "All" };

// What a dry run returns has no version.
const unstored = { metadata: z.object({}) };
const admittedPods = resource(pods, { ...unstored, spec: admittedSpec });
const unstoredSecrets = resource(secrets, unstored);

/** Finds out by dry runs whether a job's pods would be accepted, before anyone waits or stops for them. */
export class Verifier {
  readonly #feed: ClusterFeed;
  readonly #leadership: Leadership;
  readonly #launcher: Launcher;
  readonly #wake: Triggers;
  readonly #lanes = {
    preemptor: { slots: bulkhead(16, MAX_WAITING), jobs: new Set<string>(), pauseMs: 0 },
    news: { slots: bulkhead(8, MAX_WAITING), jobs: new Set<string>(), pauseMs: 0 },
    poll: { slots: bulkhead(2, MAX_WAITING), jobs: new Set<string>(), pauseMs: POLL_PAUSE_MS },
  };
  /** Many jobs wait for one Secret, and those that its cached answer settles need no pause. */
  #calls = 0;
  readonly #secrets = new LRUCache<string, boolean>({
    max: 4096,
    ttl: VERIFY_AGAIN_MS / 2,
    ignoreFetchAbort: true,
    fetchMethod: (key) => this.#secretExists(key),
  });

  constructor(feed: ClusterFeed, leadership: Leadership, launcher: Launcher, wake: Triggers) {
    this.#feed = feed;
    this.#leadership = leadership;
    this.#launcher = launcher;
    this.#wake = wake;
  }

  /** Works in the background, so that a slow webhook holds up no other job. The verdict goes to the feed. */
  request(job: GpuJob, why: "preemptor" | "news" | "poll"): void {
    const { slots, jobs, pauseMs } = this.#lanes[why];
    const { signal, log } = this.#leadership;
    const key = keyOf(job.metadata);
    if (jobs.has(key)) return;
    jobs.add(key);
    const work = async (): Promise<void> => {
      const callsBefore = this.#calls;
      const current = this.#feed.jobs.get(key);
      const verdict = current && !current.status.placement && (await this.#verify(current));
      // A placement that was offered meanwhile may be on its way into the status, so its room must stay counted.
      if (verdict && !signal.aborted && !this.#feed.jobState(current).offer)
        this.#feed.setVerdict(current, verdict);
      if (pauseMs > 0 && this.#calls > callsBefore) await pause(pauseMs, signal);
    };
    void slots
      .execute(work)
      .finally(() => jobs.delete(key))
      .then(
        () => this.#wake.addAfter(key, PASS_MS),
        (error: unknown) => {
          if (!signal.aborted)
            log.warn({ key, error: messageOf(error) }, "cannot try a job's pods; trying again");
          this.#wake.addAfter(key, VERIFY_AGAIN_MS);
        },
      );
  }

  /** What the API server would let through, and the gang would then fail on. It calls out only for Secrets. */
  async lastMinuteRefusal(job: GpuJob): Promise<Cause | undefined> {
    const { namespace } = job.metadata;
    const next = nextAttempt(job);
    for (let rank = 0; rank < job.spec.workers; rank++) {
      const pod = this.#leadership.informers.of(pods).get(keyOf({ namespace, name: podName(next, rank) }));
      if (pod && jobOf(pod)?.key !== keyOf(job.metadata)) return nameTaken("pod", pod.metadata.name);
    }
    for (const name of this.#feed.describer.templateOf(job).template?.references.secrets ?? []) {
      if (!(await this.#secrets.fetch(keyOf({ namespace, name }))))
        return missing(secrets, name, "SecretMissing");
    }
    return undefined;
  }

  async #verify(job: GpuJob): Promise<Verdict> {
    const { kube } = this.#leadership;
    const refusal = await this.lastMinuteRefusal(job);
    if (refusal) return { at: Date.now(), refusal };
    const next = nextAttempt(job);
    this.#calls++;
    const [pod, ...others] = await Promise.allSettled([
      kube.create(admittedPods, this.#launcher.samplePod(next), DRY_RUN),
      ...this.#launcher
        .sampleChildren(next)
        .map(([kind, manifest]) => kube.create(resource(kind, unstored), manifest, DRY_RUN)),
    ]);
    const refusals = [pod, ...others].map((result) =>
      result.status === "rejected" ? this.#refusalOf(job, result.reason) : undefined,
    );
    return {
      at: Date.now(),
      refusal: refusals.find(Boolean),
      admitted: pod.status === "fulfilled" ? pod.value.spec : undefined,
    };
  }

  #refusalOf(job: GpuJob, error: unknown): Cause | undefined {
    if (!(error instanceof KubeError)) throw error;
    if (error.reason === "AlreadyExists" || /does not support dry run/.test(error.message)) return undefined;
    // Quotas are checked last, so all else has passed. The scheduler waits for a quota that it knows to be full.
    const gang = /exceeded quota/.test(error.message) && this.#feed.describe(job).gang;
    if (gang && this.#feed.scheduler.exceedsResourceQuota(gang)) return undefined;
    const refusal = refusalIn(error) ?? webhookFailureIn(error);
    if (!refusal) throw error;
    return refusal;
  }

  /** Asks by a dry run of creating it, so that the operator needs no right to read a Secret. In doubt, it exists. */
  async #secretExists(key: string): Promise<boolean> {
    this.#calls++;
    const kube = this.#leadership.kube.with({ deadlineMs: SECRET_DEADLINE_MS });
    return kube.create(unstoredSecrets, { metadata: { ...refOf(key) } }, DRY_RUN).then(
      () => false,
      (error: unknown) => !(hasStatus(error, 422) && /metadata\.name: Invalid/.test(error.message)),
    );
  }
}

function nextAttempt(job: GpuJob): GpuJob {
  return { ...job, status: { ...job.status, attempt: job.status.attempt + 1 } };
}
