import { hasStatus } from "../../backends/kube/errors.ts";
import { experimentName, experimentRecord } from "../../core/decision/experiment/record.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { bindingOf } from "../../core/policy/approval.ts";
import { type GpuJob, gpuJobs, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";
import type { RecordAnchors } from "./anchors.ts";
import type { Recorder } from "./recorder.ts";

const MAX_UNWRITTEN = 10_000;
const CLOCK_SKEW_MS = 1000;

/** Writes an Experiment record for each job with `spec.experiment` that finishes, or is deleted once it has run. */
export async function recordExperiments(
  { records, recorder, anchors }: { records: RecordIndex; recorder: Recorder; anchors: RecordAnchors },
  leadership: Leadership,
): Promise<void> {
  const { informers, kube, events, log, signal } = leadership;
  // By UID, and whole: the job may be gone by the time its turn comes.
  const unwritten = new Map<string, { job: GpuJob; endedAt: number; inherited: boolean }>();

  async function wasDeleted(job: GpuJob): Promise<boolean> {
    const { namespace = "" } = job.metadata;
    const name = experimentName(job);
    return !records.catalogs.catalog(namespace).named(name) && anchors.remembers(namespace, name);
  }

  async function write(uid: string): Promise<void> {
    const { job, endedAt = 0, inherited } = unwritten.get(uid) ?? {};
    if (!job) return;
    const { namespace = "" } = job.metadata;
    try {
      // An earlier leader may have recorded it, and someone have deleted that on purpose.
      if (inherited && (await wasDeleted(job))) return void unwritten.delete(uid);
      const spec = experimentRecord(job, approvalsOf(job, records), endedAt);
      const { metadata } = await recorder.write(kube, {
        namespace,
        name: experimentName(job),
        spec,
      });
      events.record(gpuJobs, job, {
        type: "Normal",
        reason: "Recorded",
        message: `wrote DecisionRecord ${metadata.name}`,
      });
    } catch (error) {
      const namespaceGoing =
        hasStatus(error, 404) || (hasStatus(error, 403) && /being terminated/.test(error.message));
      if (!namespaceGoing) {
        log.warn(
          { namespace, job: job.metadata.name, error: messageOf(error) },
          "cannot record an experiment yet",
        );
        throw error;
      }
    }
    unwritten.delete(uid);
  }

  const queue = new WorkQueue({
    work: write,
    concurrency: 4,
    backoff: { firstMs: 100, longestMs: 60_000 },
    signal,
  });
  informers.of(gpuJobs).subscribe((_key, current, previous) => {
    const job = current ?? previous;
    if (!job?.spec.experiment || (previous && jobFinished(previous))) return;
    const { namespace = "", name, uid } = job.metadata;
    const ended = current ? jobFinished(current) : job.status.attempt > 0;
    // A job that ended before it was made has come back from a backup, with a new UID and its old record.
    const restored =
      Date.parse(job.status.finishedAt ?? "") < Date.parse(job.metadata.creationTimestamp) - CLOCK_SKEW_MS;
    if (!ended || restored || recorder.find(namespace, uid)) return;
    if (unwritten.size >= MAX_UNWRITTEN) {
      log.warn(
        { namespace, job: name },
        "too many experiments wait to be recorded; the next leader will try this one",
      );
      return;
    }
    unwritten.set(uid, { job, endedAt: Date.now(), inherited: !previous });
    queue.add(uid);
  }, signal);
  await queue.stopped;
}

/** The records that let the job run, under Policies that may since have been superseded. */
function approvalsOf({ metadata, spec }: GpuJob, records: RecordIndex): string[] {
  const subject = { kind: "GpuJob", metadata, spec } as const;
  return [...records.catalogs.catalog(metadata.namespace).policies]
    .flatMap((policy) => (policy.record.spec.rules ?? []).map((rule, index) => ({ policy, index, rule })))
    .filter(({ rule }) => rule.approvers)
    .flatMap((rule) => records.closings(metadata.namespace, bindingOf(subject, rule)))
    .filter((record) => record.spec.session?.outcome === "Approved")
    .map((record) => record.metadata.name)
    .sort();
}
