import type { AuditCursor, AuditCursors } from "../../backends/etcd/log/audit-cursors.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { LIMITS } from "../../core/log/entry.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { type GpuJob, gpuJobs } from "../../crds/schemas/gpujob.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";
import { auditEntry, backlogOfVanished, extendBacklog, type JobBacklog } from "./gpujob-backlog.ts";

/** Beyond this many jobs waiting in a namespace, what a deleted one left unrecorded is dropped. */
const MAX_WAITING_JOBS = 10_000;

/**
 * Copies GpuJobs' transitions to the audit log, at least once. It only watches the jobs, and keeps its
 * place in etcd, so scheduling never waits for it and never conflicts with it.
 */
export class JobAudit {
  readonly #audit: Audit;
  readonly #cursors: AuditCursors;
  readonly #leadership: Leadership;
  readonly #queue: WorkQueue;
  /** By namespace, then by UID. */
  readonly #waiting = new Map<string, Map<string, JobBacklog>>();
  readonly #recorded = new Map<string, number>();
  #loading: Promise<void> | undefined;

  constructor(audit: Audit, cursors: AuditCursors, leadership: Leadership) {
    this.#audit = audit;
    this.#cursors = cursors;
    this.#leadership = leadership;
    this.#queue = new WorkQueue({
      work: (namespace) =>
        this.#flush(namespace).catch((error: unknown) => {
          leadership.log.warn(
            { namespace, error: messageOf(error) },
            "cannot write the audit log; trying again",
          );
          throw error;
        }),
      concurrency: 4,
      backoff: { firstMs: 250, longestMs: 10_000 },
      signal: leadership.signal,
    });
  }

  /** Transitions that are not yet written. */
  get backlog(): number {
    const jobBacklogs = this.#waiting.values().flatMap((byUid) => byUid.values());
    return jobBacklogs.reduce((sum, { transitions }) => sum + transitions.length, 0);
  }

  async run(): Promise<void> {
    const { informers, signal } = this.#leadership;
    informers.of(gpuJobs).subscribe((_, current, previous) => {
      if (current) this.#observe(current);
      else if (previous) this.#observe(previous, new Date().toISOString());
    }, signal);
    // What a namespace left unrecorded is not for a later one of its name.
    informers.of(namespaces).subscribe((name, current) => current || this.#waiting.delete(name), signal);
    // Under no namespace, so that the cursors are read even when no job is left.
    this.#queue.add("");
    await this.#queue.stopped;
  }

  #observe(job: GpuJob, deletedAt?: string): void {
    const { namespace = "", uid } = job.metadata;
    const recorded = this.#recorded.get(uid) ?? 0;
    const last = job.status.history.at(-1)?.sequence ?? 0;
    if (last === 0 || (last <= recorded && !deletedAt)) return;
    const jobBacklogs = this.#trailsOf(namespace);
    jobBacklogs.set(uid, extendBacklog(jobBacklogs.get(uid), job, { recorded, deletedAt }));
    if (deletedAt && jobBacklogs.size > MAX_WAITING_JOBS) {
      jobBacklogs.delete(uid);
      this.#leadership.log.warn(
        { namespace, job: job.metadata.name },
        "dropped a deleted job's audit entries",
      );
    }
    this.#queue.add(namespace);
  }

  async #flush(namespace: string): Promise<void> {
    await this.#load();
    const jobBacklogs = this.#waiting.get(namespace) ?? new Map<string, JobBacklog>();
    const taken = new Map(jobBacklogs);
    const unrecorded = [...taken]
      .flatMap(([uid, { name, transitions }]) => transitions.map((transition) => ({ uid, name, transition })))
      .filter(({ uid, transition }) => transition.sequence > (this.#recorded.get(uid) ?? 0));
    const ending = this.#leadership.informers.of(namespaces).get(namespace)?.metadata.deletionTimestamp;
    while (unrecorded.length > 0) {
      const batch = unrecorded.splice(0, LIMITS.batchEntries);
      await this.#audit
        .record(namespace, ...batch.map(({ uid, name, transition }) => auditEntry(uid, name, transition)))
        // A namespace that is being deleted loses its Log, and can have no new one.
        .catch((error: unknown) => (ending || hasStatus(error, 404) ? [] : Promise.reject(error)));
      for (const { uid, transition } of batch) this.#recorded.set(uid, transition.sequence);
    }
    await this.#cursors.save(
      new Map([...taken].map(([uid, jobBacklog]) => [uid, this.#cursorOf(namespace, uid, jobBacklog)])),
    );
    for (const [uid, jobBacklog] of taken) {
      if (jobBacklog.deleted) this.#recorded.delete(uid);
      if (jobBacklogs.get(uid) === jobBacklog) jobBacklogs.delete(uid);
    }
    if (jobBacklogs.size === 0 && this.#waiting.get(namespace) === jobBacklogs)
      this.#waiting.delete(namespace);
  }

  #cursorOf(
    namespace: string,
    uid: string,
    { name, attempt, ended, deleted }: JobBacklog,
  ): AuditCursor | undefined {
    const sequence = this.#recorded.get(uid);
    if (deleted || sequence === undefined) return undefined;
    const namespaceUid = this.#uidOf(namespace);
    return ended || !namespaceUid
      ? { sequence }
      : { sequence, unended: { namespace, namespaceUid, name, attempt } };
  }

  #uidOf(namespace: string): string | undefined {
    return this.#leadership.informers.of(namespaces).get(namespace)?.metadata.uid;
  }

  #trailsOf(namespace: string): Map<string, JobBacklog> {
    const jobBacklogs = this.#waiting.get(namespace) ?? new Map<string, JobBacklog>();
    this.#waiting.set(namespace, jobBacklogs);
    return jobBacklogs;
  }

  /** Once a term. */
  #load(): Promise<void> {
    this.#loading ??= this.#resume().catch((error: unknown) => {
      this.#loading = undefined;
      throw error;
    });
    return this.#loading;
  }

  /** Takes up where the last leader stopped. Of the jobs that have gone since, it ends those that had no end. */
  async #resume(): Promise<void> {
    const cursors = await this.#cursors.load();
    const jobs = this.#leadership.informers.of(gpuJobs).values();
    const known = new Set(jobs.map(({ metadata }) => metadata.uid));
    for (const jobBacklogs of this.#waiting.values()) for (const uid of jobBacklogs.keys()) known.add(uid);
    const forgotten = new Map<string, undefined>();
    for (const [uid, { sequence, unended }] of cursors) {
      if (known.has(uid)) this.#recorded.set(uid, sequence);
      else if (unended && this.#uidOf(unended.namespace) === unended.namespaceUid) {
        this.#trailsOf(unended.namespace).set(
          uid,
          backlogOfVanished(unended, sequence, new Date().toISOString()),
        );
        this.#queue.add(unended.namespace);
      } else forgotten.set(uid, undefined);
    }
    await this.#cursors.save(forgotten);
  }
}
