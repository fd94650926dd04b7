import { EventEmitter } from "node:events";
import { type TaskRecord, taskRecord } from "../../../core/task/task.ts";
import type { Etcd } from "../client.ts";
import { type Change, follow } from "../follow.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { type Entry, put, remove, unchanged } from "../transaction.ts";

/** With its UID, so that a namespace that is made again does not see the old one's tasks. */
export interface TaskScope {
  namespace: string;
  uid: string;
}

export interface StoredTask {
  scope: TaskScope;
  record: TaskRecord;
  revision: number;
}

/** `current` is undefined once the task is gone. */
export type TaskListener = (current: StoredTask | undefined, previous: StoredTask | undefined) => void;

/** Tasks in etcd, and a copy of them in memory that a watch keeps current. */
export class TaskStore {
  /** Set while the copy may be behind. */
  problem: unknown = new Error("the tasks have not been read yet");
  readonly #etcd: Etcd;
  /** By the namespace's UID, then by id. */
  readonly #scopes = new Map<string, Map<string, StoredTask>>();
  readonly #changes = new EventEmitter().setMaxListeners(0);

  constructor(etcd: Etcd, signal: AbortSignal) {
    this.#etcd = etcd;
    const follower = {
      reset: (entries: Entry[]): void => this.#reset(entries),
      apply: (changes: Change[]): void => {
        for (const { deleted, entry } of changes) this.#set(entry.key, deleted ? undefined : decode(entry));
      },
      broken: (error: unknown): void => {
        this.problem = error;
      },
    };
    void follow(etcd, prefixOf("tasks"), follower, signal);
  }

  /** From memory. */
  on({ uid }: TaskScope): StoredTask[] {
    return [...(this.#scopes.get(uid)?.values() ?? [])];
  }

  /** From memory: the tasks of each namespace. */
  scopes(): StoredTask[][] {
    return [...this.#scopes.values()].map((tasks) => [...tasks.values()]);
  }

  /** Tells `listener` of every task there now, then of each change, until `signal` aborts. */
  subscribe(listener: TaskListener, signal: AbortSignal): void {
    if (signal.aborted) return;
    this.#changes.on("any", listener);
    signal.addEventListener("abort", () => this.#changes.off("any", listener), { once: true });
    for (const task of this.scopes().flat()) listener(task, undefined);
  }

  /** Calls `wake` whenever a task of the scope is on offer, until the returned function is called. */
  watchOffers({ uid }: TaskScope, wake: () => void): () => void {
    this.#changes.on(uid, wake);
    return () => this.#changes.off(uid, wake);
  }

  async get(scope: TaskScope, id: string): Promise<StoredTask | undefined> {
    const entry = await this.#etcd.get(keyFor(scope, id));
    return entry && decode(entry);
  }

  /** Writes or removes a task unless it has changed since `revision`, which is 0 for a new one. */
  async replace({ scope, record, revision }: StoredTask, next: TaskRecord | undefined): Promise<boolean> {
    const key = keyFor(scope, record.task.id);
    const apply = [next ? put(key, encodeRecord(next)) : remove(key)];
    return (await this.#etcd.transact({ when: [unchanged(key, revision)], apply })).succeeded;
  }

  /** Hands a task to a later namespace of the same name. One that has taken its id there wins. */
  async move({ scope, record, revision }: StoredTask, to: TaskScope): Promise<void> {
    const [from, target] = [keyFor(scope, record.task.id), keyFor(to, record.task.id)];
    const taken = await this.#etcd.get(target);
    await this.#etcd.transact({
      when: [unchanged(from, revision), unchanged(target, taken?.modRevision ?? 0)],
      apply: [remove(from), ...(taken ? [] : [put(target, encodeRecord(record))])],
    });
  }

  #reset(entries: Entry[]): void {
    const listed = new Map(entries.map((entry) => [entry.key, decode(entry)]));
    for (const { scope, record } of this.scopes().flat()) {
      const key = keyFor(scope, record.task.id);
      if (!listed.has(key)) this.#set(key, undefined);
    }
    this.problem = undefined;
    for (const [key, task] of listed) this.#set(key, task);
  }

  #set(key: string, current: StoredTask | undefined): void {
    const [, , uid = "", id = ""] = partsOf(key);
    const tasks = this.#scopes.get(uid) ?? new Map<string, StoredTask>();
    const previous = tasks.get(id);
    if (current) this.#scopes.set(uid, tasks.set(id, current));
    else if (tasks.delete(id) && tasks.size === 0) this.#scopes.delete(uid);
    this.#changes.emit("any", current, previous);
    if (current?.record.task.state === "open") this.#changes.emit(uid);
  }
}

function keyFor({ namespace, uid }: TaskScope, id: string): string {
  return keyOf("tasks", namespace, uid, id);
}

function decode(entry: Entry): StoredTask {
  const [, namespace = "", uid = ""] = partsOf(entry.key);
  return { scope: { namespace, uid }, record: decodeRecord(taskRecord, entry), revision: entry.modRevision };
}
