import { concurrently } from "../../backends/concurrently.ts";
import type { Board, StoredTask, TaskStore } from "../../backends/etcd/task-store.ts";
import type { Audit } from "../../backends/jetstream/log/audit.ts";
import { pause } from "../../backends/pause.ts";
import { messageOf } from "../../core/errors.ts";
import { auditEntries, markLogged, reoffer, type Worker } from "../../core/tasks/task.ts";
import { forgettable, whyAbandoned } from "../../core/tasks/upkeep.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

const ROUND_MS = 1000;
/** With 32 events each, their entries fit one append. */
const TASKS_AN_APPEND = 30;
const WRITES_AT_ONCE = 16;

export interface Workers {
  /** True while presence may be out of date, when no claimant can be judged. */
  inDoubt(): boolean;
  find(namespace: string, name: string): Worker | undefined;
}

export interface StewardParts {
  store: TaskStore;
  audit: Audit;
  workers: Workers;
}

/** On the leader: logs what happens to tasks, offers those of dead peers again, and forgets old ones. */
export class TaskSteward {
  readonly #parts: StewardParts;
  readonly #leadership: Leadership;
  /** Since when each claimant has been seen offline, by the task's UID and attempt. */
  #offlineSince = new Map<string, number>();

  constructor(parts: StewardParts, leadership: Leadership) {
    this.#parts = parts;
    this.#leadership = leadership;
  }

  async run(): Promise<void> {
    const { signal } = this.#leadership;
    const { store } = this.#parts;
    const unlogged = new WorkQueue({
      work: (key) => this.#log(JSON.parse(key)).catch((error: unknown) => Promise.reject(this.#warn(error))),
      concurrency: 4,
      backoff: { firstMs: 250, longestMs: 10_000 },
      signal,
    });
    store.subscribe(
      (task) => task?.record.unlogged.length && unlogged.add(JSON.stringify(task.board)),
      signal,
    );
    while (!signal.aborted) {
      if (!store.problem) await this.#round().catch((error: unknown) => this.#warn(error));
      await pause(ROUND_MS, signal);
    }
    await unlogged.stopped;
  }

  async #log(board: Board): Promise<void> {
    const { store, audit } = this.#parts;
    if (await this.#isGone(board)) return;
    const waiting = store.on(board).filter(({ record }) => record.unlogged.length > 0);
    while (waiting.length > 0) {
      const tasks = waiting.splice(0, TASKS_AN_APPEND);
      await audit.record(board.namespace, ...tasks.flatMap(({ record }) => auditEntries(record)));
      await Promise.all(tasks.map((task) => this.#markLogged(task)));
    }
  }

  /** A task that has moved on meanwhile is read again: one that never rests must still shed its events. */
  async #markLogged({ board, record }: StoredTask): Promise<void> {
    const { store } = this.#parts;
    for (let race = 0; race < 8; race++) {
      const stored = await store.get(board, record.task.id);
      if (stored?.record.uid !== record.uid) return;
      const next = markLogged(stored.record, record.sequence);
      if (await store.replace(stored, next.deleted && next.unlogged.length === 0 ? undefined : next)) return;
    }
  }

  async #round(): Promise<void> {
    const { store } = this.#parts;
    const offlineSince = new Map<string, number>();
    const writes: (() => Promise<unknown>)[] = [];
    for (const tasks of store.boards()) {
      const gone = tasks[0] && (await this.#isGone(tasks[0].board));
      for (const task of gone ? tasks : forgettable(tasks, Date.now()))
        writes.push(() => store.replace(task, undefined));
      for (const task of gone ? [] : tasks) {
        const why = this.#judge(task, offlineSince);
        if (why)
          writes.push(async () => store.replace(task, reoffer(why)(task.record, new Date().toISOString())));
      }
    }
    this.#offlineSince = offlineSince;
    await concurrently(writes, WRITES_AT_ONCE, (write) =>
      write().catch((error: unknown) => void this.#warn(error)),
    );
  }

  #judge({ board, record }: StoredTask, offlineSince: Map<string, number>): string | undefined {
    const { workers } = this.#parts;
    const { state, peer = "", attempt } = record.task;

    if (state !== "claimed" || record.deleted || workers.inDoubt()) return undefined;
    const worker = workers.find(board.namespace, peer);
    const key = `${record.uid}/${attempt}`;
    const since = this.#offlineSince.get(key);
    const now = performance.now();
    if (worker?.instance !== record.claim?.instance) offlineSince.set(key, since ?? now);
    // Not at first sight: a new claim may be ahead of this replica's directory.
    return since === undefined ? undefined : whyAbandoned(record, worker, now - since);
  }

  /** Asks the API server before it says yes. */
  async #isGone({ namespace: name, uid }: Board): Promise<boolean> {
    const { informers, kube } = this.#leadership;
    if (informers.of(namespaces).get(name)?.metadata.uid === uid) return false;
    return (await kube.get(namespaces, { name }))?.metadata.uid !== uid;
  }

  #warn(error: unknown): unknown {
    const { log, signal } = this.#leadership;
    if (!signal.aborted) log.warn({ error: messageOf(error) }, "cannot keep up the tasks; trying again");
    return error;
  }
}
