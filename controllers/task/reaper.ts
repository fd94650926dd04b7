import { pause } from "../../backends/clock/pause.ts";
import type { StoredTask, TaskScope, TaskStore } from "../../backends/etcd/task/store.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { forgettable, whyAbandoned } from "../../core/task/cleanup.ts";
import { auditEntries, markLogged, reoffer, type Worker } from "../../core/task/task.ts";
import { type Namespace, namespaces } from "../../crds/kubernetes/builtin.ts";
import { adopts } from "../../crds/schemas/log.ts";
import type { Audit } from "../../services/log/audit.ts";
import type { Leadership } from "../runtime/loop.ts";
import { WorkQueue } from "../runtime/work-queue.ts";

const ROUND_MS = 1000;
/** With 32 events each, their entries fit one append. */
const TASKS_AN_APPEND = 30;
const WRITES_AT_ONCE = 16;

type Write = () => Promise<unknown>;

export interface Workers {
  /** True while presence may be out of date, when no claimant can be judged. */
  inDoubt(): boolean;
  find(namespace: string, name: string): Worker | undefined;
}

export interface ReaperDeps {
  store: TaskStore;
  audit: Audit;
  workers: Workers;
}

/** On the leader: logs what happens to tasks, offers those of dead peers again, and forgets old ones. */
export class TaskReaper {
  readonly #deps: ReaperDeps;
  readonly #leadership: Leadership;
  /** Since when each claimant has been seen offline, by the task's UID and attempt. */
  #offlineSince = new Map<string, number>();

  constructor(deps: ReaperDeps, leadership: Leadership) {
    this.#deps = deps;
    this.#leadership = leadership;
  }

  async run(): Promise<void> {
    const { signal } = this.#leadership;
    const { store } = this.#deps;
    const unlogged = new WorkQueue({
      work: (key) => this.#log(JSON.parse(key)).catch((error: unknown) => Promise.reject(this.#warn(error))),
      concurrency: 4,
      backoff: { firstMs: 250, longestMs: 10_000 },
      signal,
    });
    store.subscribe(
      (task) => task?.record.unlogged.length && unlogged.add(JSON.stringify(task.scope)),
      signal,
    );
    while (!signal.aborted) {
      if (!store.problem) await this.#round().catch((error: unknown) => this.#warn(error));
      await pause(ROUND_MS, signal);
    }
    await unlogged.stopped;
  }

  async #log(scope: TaskScope): Promise<void> {
    const { store, audit } = this.#deps;
    if ((await this.#namespaceOf(scope))?.metadata.uid !== scope.uid) return;
    const waiting = store.on(scope).filter(({ record }) => record.unlogged.length > 0);
    while (waiting.length > 0) {
      const tasks = waiting.splice(0, TASKS_AN_APPEND);
      await audit.record(scope.namespace, ...tasks.flatMap(({ record }) => auditEntries(record)));
      await Promise.all(tasks.map((task) => this.#markLogged(task)));
    }
  }

  /** A task that has moved on meanwhile is read again: one that never rests must still shed its events. */
  async #markLogged({ scope, record }: StoredTask): Promise<void> {
    const { store } = this.#deps;
    for (let race = 0; race < 8; race++) {
      const stored = await store.get(scope, record.task.id);
      if (stored?.record.uid !== record.uid) return;
      const next = markLogged(stored.record, record.sequence);
      if (await store.replace(stored, next.deleted && next.unlogged.length === 0 ? undefined : next)) return;
    }
  }

  async #round(): Promise<void> {
    const offlineSince = new Map<string, number>();
    const writes: Write[] = [];
    for (const tasks of this.#deps.store.scopes()) {
      const scope = tasks[0]?.scope;
      const namespace = scope && (await this.#namespaceOf(scope));
      const lives = namespace?.metadata.uid === scope?.uid;
      writes.push(...(lives ? this.#tend(tasks, offlineSince) : this.#bequeath(tasks, namespace)));
    }
    this.#offlineSince = offlineSince;
    await concurrently(writes, WRITES_AT_ONCE, (write) =>
      write().catch((error: unknown) => void this.#warn(error)),
    );
  }

  #tend(tasks: StoredTask[], offlineSince: Map<string, number>): Write[] {
    const { store } = this.#deps;
    const writes = forgettable(tasks, Date.now()).map(
      (task): Write =>
        () =>
          store.replace(task, undefined),
    );
    for (const task of tasks) {
      const why = this.#judge(task, offlineSince);
      if (why)
        writes.push(async () => store.replace(task, reoffer(why)(task.record, new Date().toISOString())));
    }
    return writes;
  }

  /** The tasks of a namespace that is gone go with it, unless a new one of its name adopts them, as after a restore. */
  #bequeath(tasks: StoredTask[], heir: Namespace | undefined): Write[] {
    const { store } = this.#deps;
    const uid = heir && adopts(heir.metadata.annotations) && heir.metadata.uid;
    return tasks.map(
      (task) => () => (uid ? store.move(task, { ...task.scope, uid }) : store.replace(task, undefined)),
    );
  }

  #judge({ scope, record }: StoredTask, offlineSince: Map<string, number>): string | undefined {
    const { workers } = this.#deps;
    const { state, peer = "", attempt } = record.task;
    if (state !== "claimed" || record.deleted || workers.inDoubt()) return undefined;
    const worker = workers.find(scope.namespace, peer);
    const key = `${record.uid}/${attempt}`;
    const since = this.#offlineSince.get(key);
    const now = performance.now();
    if (worker?.instance !== record.claim?.instance) offlineSince.set(key, since ?? now);
    // Not at first sight: a new claim may be ahead of this replica's directory.
    return since === undefined ? undefined : whyAbandoned(record, worker, now - since);
  }

  /** The namespace that has the scope's name now. Where the cache says that it is not the scope's, the API server is asked. */
  async #namespaceOf({ namespace: name, uid }: TaskScope): Promise<Namespace | undefined> {
    const { informers, kube } = this.#leadership;
    const cached = informers.of(namespaces).get(name);
    return cached?.metadata.uid === uid ? cached : kube.get(namespaces, { name });
  }

  #warn(error: unknown): unknown {
    const { log, signal } = this.#leadership;
    if (!signal.aborted) log.warn({ error: messageOf(error) }, "cannot keep up the tasks; trying again");
    return error;
  }
}
