import { messageOf } from "../../../core/errors.ts";
import { Listeners } from "../../listeners.ts";
import type { Etcd } from "../client.ts";
import { EtcdError } from "../errors.ts";
import { type Change, follow } from "../follow.ts";
import type { Entry } from "../transaction.ts";
import { ALL_LEASES, keys, type LeaseName, leaseOf, QueueBuilder, type StoredQueue } from "./layout.ts";

type Listener = (lease: LeaseName) => void;

/** Every Lease's queue, from one watch. It may lag, so whatever acts on it does so in a conditional transaction. */
export class LeaseMirror {
  readonly #queues = new Map<string, { lease: LeaseName; builder: QueueBuilder }>();
  readonly #sleepers = new Map<string, Set<() => void>>();
  readonly #listeners = new Listeners<[LeaseName]>();
  readonly #healthListeners = new Listeners<[]>();
  #nothing = new QueueBuilder();
  #failure: EtcdError | undefined = new EtcdError("Unavailable", "etcd has not answered yet");

  /** Why the mirror cannot be trusted now. */
  get failure(): EtcdError | undefined {
    return this.#failure;
  }

  run(etcd: Etcd, signal: AbortSignal): Promise<void> {
    const follower = {
      reset: (entries: Entry[]): void => this.#reset(entries),
      apply: (changes: Change[]): void => this.#apply(changes),
      broken: (error: unknown): void => this.#break(error),
    };
    return follow(etcd, ALL_LEASES, follower, signal);
  }

  queue(lease: LeaseName): StoredQueue {
    if (this.#failure) throw this.#failure;
    return (this.#queues.get(keys.all(lease))?.builder ?? this.#nothing).build();
  }

  /** Those that have any state in etcd, with or without an object. */
  leases(): { lease: LeaseName; builder: QueueBuilder }[] {
    return [...this.#queues.values()];
  }

  onChange(listener: Listener, signal: AbortSignal): void {
    this.#listeners.add(listener, signal);
  }

  /** Called when etcd is lost, and when it is back. */
  onHealthChange(listener: () => void, signal: AbortSignal): void {
    this.#healthListeners.add(listener, signal);
  }

  /** Takes in a release of our own ahead of the watch. That is safe, as a grant never comes back. */
  released(entry: Entry): void {
    this.#apply([{ deleted: true, entry }]);
  }

  /** Has everyone look at this Lease again. */
  touch(lease: LeaseName): void {
    for (const wake of this.#sleepers.get(keys.all(lease)) ?? []) wake();
    this.#listeners.tell(lease);
  }

  /** Resolves when the mirror is sound and `ready` holds or throws, when the time is up, or when `signal` aborts. */
  until(
    leases: LeaseName[],
    ready: () => boolean,
    { timeoutMs, signal }: { timeoutMs: number; signal?: AbortSignal },
  ): Promise<void> {
    if (signal?.aborted || this.#holds(ready)) return Promise.resolve();
    const { promise, resolve } = Promise.withResolvers<void>();
    const prefixes = leases.map(keys.all);
    const look = (): void => {
      if (this.#holds(ready)) finish();
    };
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      for (const prefix of prefixes) {
        const sleepers = this.#sleepers.get(prefix);
        if (sleepers?.delete(look) && sleepers.size === 0) this.#sleepers.delete(prefix);
      }
      resolve();
    };
    const timer = setTimeout(finish, Math.max(0, timeoutMs));
    signal?.addEventListener("abort", finish);
    for (const prefix of prefixes)
      this.#sleepers.set(prefix, (this.#sleepers.get(prefix) ?? new Set()).add(look));
    return promise;
  }

  #holds(ready: () => boolean): boolean {
    try {
      return !this.#failure && ready();
    } catch {
      // The sleeper will meet the same error once it is awake.
      return true;
    }
  }

  #reset(entries: Entry[]): void {
    this.#queues.clear();
    this.#nothing = new QueueBuilder();
    for (const entry of entries) this.#record({ deleted: false, entry });
    this.#failure = undefined;
    for (const sleepers of this.#sleepers.values()) for (const wake of sleepers) wake();
    this.#healthListeners.tell();
  }

  #apply(changes: Change[]): void {
    const changed = new Map(changes.map((change) => this.#record(change)));
    for (const lease of changed.values()) this.touch(lease);
  }

  #record({ deleted, entry }: Change): [string, LeaseName] {
    const lease = leaseOf(entry.key);
    const prefix = keys.all(lease);
    const known = this.#queues.get(prefix) ?? { lease, builder: new QueueBuilder() };
    if (deleted) known.builder.delete(entry.key);
    else known.builder.set(entry);
    if (known.builder.isEmpty) this.#queues.delete(prefix);
    else this.#queues.set(prefix, known);
    return [prefix, lease];
  }

  #break(error: unknown): void {
    const wasSound = !this.#failure;
    this.#failure =
      error instanceof EtcdError
        ? error
        : new EtcdError("Unavailable", `etcd is unavailable: ${messageOf(error)}`);
    if (wasSound) this.#healthListeners.tell();
  }
}
