import { contendersOf, type Terms, type Waiter } from "../../../core/lease/queue.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { Listeners } from "../../../core/lib/listeners.ts";
import type { Etcd } from "../client.ts";
import { EtcdError } from "../errors.ts";
import { type Change, follow } from "../follow.ts";
import type { Entry } from "../transaction.ts";
import { ALL_LEASES, keys, type LeaseName, leaseOf, QueueBuilder, type StoredQueue } from "./layout.ts";

type Listener = (lease: LeaseName) => void;

export type TermsLookup = (lease: LeaseName) => Terms | undefined;

interface Sleep {
  timeoutMs: number;
  signal?: AbortSignal;
  /** The id of a waiter in all of these lines. It sleeps through changes until it is at the front, or loses its place. */
  waiter?: string | undefined;
}

/** Every Lease's queue, from one watch. It may lag, so whatever acts on it does so in a conditional transaction. */
export class LeaseMirror {
  readonly #queues = new Map<string, { lease: LeaseName; builder: QueueBuilder }>();
  /** By a Lease's prefix, or by a waiter's key. */
  readonly #sleepers = new Map<string, Set<() => void>>();
  readonly #listeners = new Listeners<[LeaseName]>();
  readonly #healthListeners = new Listeners<[]>();
  readonly #termsOf: TermsLookup;
  #nothing = new QueueBuilder();
  #failure: EtcdError | undefined = new EtcdError("Unavailable", "etcd has not answered yet");

  constructor(termsOf: TermsLookup) {
    this.#termsOf = termsOf;
  }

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
    return this.#builderOf(lease).build();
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
    this.#tell(lease, this.#builderOf(lease).readable().waiters);
  }

  /** Resolves when the mirror is sound and `ready` holds or throws, when the time is up, or when `signal` aborts. */
  until(leases: LeaseName[], ready: () => boolean, { timeoutMs, signal, waiter }: Sleep): Promise<void> {
    if (signal?.aborted || this.#holds(ready)) return Promise.resolve();
    const { promise, resolve } = Promise.withResolvers<void>();
    const watched = leases.map((lease) => (waiter ? keys.waiter(lease, waiter) : keys.all(lease)));
    const look = (): void => {
      if (this.#holds(ready)) finish();
    };
    const finish = (): void => {
      clearTimeout(timer);
      signal?.removeEventListener("abort", finish);
      for (const key of watched) {
        const sleepers = this.#sleepers.get(key);
        if (sleepers?.delete(look) && sleepers.size === 0) this.#sleepers.delete(key);
      }
      resolve();
    };
    const timer = setTimeout(finish, Math.max(0, timeoutMs));
    signal?.addEventListener("abort", finish);
    for (const key of watched) this.#sleepers.set(key, (this.#sleepers.get(key) ?? new Set()).add(look));
    return promise;
  }

  #builderOf(lease: LeaseName): QueueBuilder {
    return this.#queues.get(keys.all(lease))?.builder ?? this.#nothing;
  }

  #tell(lease: LeaseName, waiters: readonly Waiter[]): void {
    this.#wake(keys.all(lease));
    for (const { id } of waiters) this.#wake(keys.waiter(lease, id));
    this.#listeners.tell(lease);
  }

  #wake(key: string): void {
    for (const look of this.#sleepers.get(key) ?? []) look();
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
    for (const key of this.#sleepers.keys()) this.#wake(key);
    this.#healthListeners.tell();
  }

  #apply(changes: Change[]): void {
    const changed = new Map(changes.map((change) => this.#record(change)));
    for (const { entry } of changes) this.#wake(entry.key);
    for (const lease of changed.values())
      this.#tell(lease, contendersOf(this.#builderOf(lease).readable(), this.#termsOf(lease)));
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
