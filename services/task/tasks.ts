import { randomUUID } from "node:crypto";
import type { z } from "zod";
import { EtcdError } from "../../backends/etcd/errors.ts";
import type { StoredTask, TaskScope, TaskStore } from "../../backends/etcd/task/store.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { announcement, Task } from "../../core/task/api.ts";
import { hasEnded } from "../../core/task/cleanup.ts";
import {
  announced,
  claim,
  isClaimOf,
  isSameWork,
  lacks,
  requireOnline,
  type Step,
  TaskError,
  type Worker,
} from "../../core/task/task.ts";

const MAX_UNFINISHED = 1000;
/** Counts ended tasks too, which stay until they are logged. */
const MAX_STORED = 3000;
const RACES = 16;

export interface NextClaim {
  /** Asked afresh for each try, since a peer can change or leave during a long wait. */
  worker(): Worker;
  requestId?: string | undefined;
  /** Ends the wait. */
  signal: AbortSignal;
}

/** What callers do with tasks. Each change is one conditional write, so a claim has exactly one winner. */
export class Tasks {
  readonly #store: TaskStore;
  /** Offers that a waiter on this replica has gone for, which the others need not. */
  readonly #sought = new WeakSet<StoredTask>();

  constructor(store: TaskStore) {
    this.#store = store;
  }

  /** Oldest first, from memory. */
  list(scope: TaskScope): Task[] {
    return this.#known(scope).map(({ record }) => record.task);
  }

  async get(scope: TaskScope, id: string): Promise<Task> {
    return (await this.#read(scope, id)).record.task;
  }

  async announce(scope: TaskScope, given: z.infer<typeof announcement>, user: string): Promise<Task> {
    const record = announced(given, { user, uid: randomUUID(), now: new Date().toISOString() });
    const stored = this.#store.on(scope);
    const isFull =
      stored.length >= MAX_STORED || stored.filter((task) => !hasEnded(task.record)).length >= MAX_UNFINISHED;
    if (!isFull && (await this.#store.replace({ scope, record, revision: 0 }, record))) return record.task;
    const earlier = (await this.#store.get(scope, record.task.id))?.record;
    if (earlier && !earlier.deleted && isSameWork(earlier, record)) return earlier.task;
    if (isFull && !earlier)
      throw new TaskError("full", "the namespace is at its limit of 1,000 unfinished tasks");
    throw new TaskError("exists", `another task has the id ${record.task.id}`);
  }

  async change(scope: TaskScope, id: string, step: Step): Promise<Task> {
    for (let race = 0; race < RACES; race++) {
      const stored = await this.#read(scope, id);
      const next = step(stored.record, new Date().toISOString());
      if (next === stored.record || (await this.#store.replace(stored, next))) return next.task;
    }
    throw new TaskError("full", `the task ${id} is changing too fast`);
  }

  /** Claims the oldest open task that the peer can do. Undefined if there is none by the time `signal` aborts. */
  async claimNext(scope: TaskScope, { worker, requestId, signal }: NextClaim): Promise<Task | undefined> {
    let offered = Promise.withResolvers<void>();
    const wake = (): void => offered.resolve();
    const unwatch = this.#store.watchOffers(scope, wake);
    signal.addEventListener("abort", wake);
    try {
      do {
        offered = Promise.withResolvers();
        const task = await this.#claimAny(scope, worker(), requestId);
        if (task) return task;
        if (!signal.aborted) await offered.promise;
      } while (!signal.aborted);
      return undefined;
    } finally {
      unwatch();
      signal.removeEventListener("abort", wake);
    }
  }

  async #claimAny(
    scope: TaskScope,
    worker: Worker,
    requestId: string | undefined,
  ): Promise<Task | undefined> {
    requireOnline(worker);
    const known = this.#known(scope);
    const repeated = known.find(({ record }) => isClaimOf(record, worker, requestId));
    if (repeated) return repeated.record.task;
    for (const offer of known) {
      const { task } = offer.record;
      if (task.state !== "open" || this.#sought.has(offer) || lacks(worker, task).length > 0) continue;
      this.#sought.add(offer);
      try {
        return await this.change(scope, task.id, claim(worker, requestId));
      } catch (error) {
        if (error instanceof TaskError) continue;
        this.#sought.delete(offer);
        throw error;
      }
    }
    return undefined;
  }

  #known(scope: TaskScope): StoredTask[] {
    const { problem } = this.#store;
    if (problem) throw new EtcdError("Unavailable", messageOf(problem));
    return this.#store
      .on(scope)
      .filter(({ record }) => !record.deleted)
      .sort((a, b) => a.record.task.announcedAt.localeCompare(b.record.task.announcedAt));
  }

  async #read(scope: TaskScope, id: string): Promise<StoredTask> {
    const stored = await this.#store.get(scope, id);
    if (!stored || stored.record.deleted) throw new TaskError("not-found", `there is no task ${id}`);
    return stored;
  }
}
