import { EventEmitter } from "node:events";
import { setImmediate } from "node:timers/promises";
import type { Informer } from "../../backends/kube/informer.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, jobFinished } from "../../crds/schemas/gpujob.ts";

/** A change to a queue touches every job, and must not hold up the event loop. */
const JOBS_A_SLICE = 200;
const ALL = "*";

/** Knows what each job's description rests on, and says that the job is stale when that changes. */
export class Dependencies extends EventEmitter<{ stale: [job: GpuJob]; settled: [] }> {
  readonly #jobs: Informer<GpuJob>;
  readonly #jobsIn: (namespace: string) => GpuJob[];
  readonly #ofJob = new Map<string, ReadonlySet<string>>();
  readonly #dependents = new Map<string, Set<string>>();
  readonly #stale = new Set<string>();
  #catchingUp = false;

  constructor(jobs: Informer<GpuJob>) {
    super();
    this.#jobs = jobs;
    this.#jobsIn = jobs.index((job) => (jobFinished(job) ? [] : [job.metadata.namespace ?? "", ALL]));
  }

  /** False while some jobs have heard of a change and others have not. */
  get settled(): boolean {
    return this.#stale.size === 0;
  }

  /** Replaces what the job depends on. */
  track(jobKey: string, dependencies: ReadonlySet<string> = new Set()): void {
    for (const old of this.#ofJob.get(jobKey) ?? []) {
      const dependents = this.#dependents.get(old);
      if (dependents?.delete(jobKey) && dependents.size === 0) this.#dependents.delete(old);
    }
    for (const each of dependencies)
      this.#dependents.set(each, (this.#dependents.get(each) ?? new Set()).add(jobKey));
    if (dependencies.size > 0) this.#ofJob.set(jobKey, dependencies);
    else this.#ofJob.delete(jobKey);
  }

  /** A job need not hear of a change that it made itself. */
  changed(dependency: string, byJob?: string): void {
    this.#add(
      this.#dependents
        .get(dependency)
        ?.values()
        .filter((key) => key !== byJob) ?? [],
    );
  }

  /** For what every job of a namespace, or of the cluster, depends on. */
  changedFor(namespace = ALL): void {
    this.#add(this.#jobsIn(namespace).map(({ metadata }) => keyOf(metadata)));
  }

  #add(jobKeys: Iterable<string>): void {
    for (const key of jobKeys) this.#stale.add(key);
    if (!this.#catchingUp && !this.settled) void this.#catchUp();
  }

  async #catchUp(): Promise<void> {
    this.#catchingUp = true;
    // Not from inside the listener or the pass that made the change, and once for changes that come together.
    await setImmediate();
    let done = 0;
    for (const key of this.#stale) {
      this.#stale.delete(key);
      const job = this.#jobs.get(key);
      if (job) this.emit("stale", job);
      if (++done % JOBS_A_SLICE === 0 && !this.settled) await setImmediate();
    }
    this.#catchingUp = false;
    this.emit("settled");
  }
}
