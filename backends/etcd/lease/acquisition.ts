import { obstacle } from "../../../core/lease/describe.ts";
import { type Claimant, type Grant, isInLine, nextMove } from "../../../core/lease/queue.ts";
import { LeaseRefusal } from "../../../core/lease/refusal.ts";
import { pause } from "../../clock/pause.ts";
import type { Etcd } from "../client.ts";
import { EtcdError, failedWith } from "../errors.ts";
import type { ReplicaLease } from "../replica-lease.ts";
import { remove } from "../transaction.ts";
import type { GrantSerializer } from "./grant-serializer.ts";
import type { GrantTimers } from "./grant-timers.ts";
import { keys, type LeaseName } from "./layout.ts";
import type { LeaseMirror } from "./mirror.ts";
import { enter, join, type LeaseView } from "./transactions.ts";
import { LAG_MS, type LeaseViews } from "./views.ts";

export interface AcquisitionDeps {
  etcd: Etcd;
  mirror: LeaseMirror;
  views: LeaseViews;
  replicaLease: ReplicaLease;
  timers: GrantTimers;
  serializer: GrantSerializer;
}

export interface Acquired {
  grants: Grant[];
  /** By `performance.now()`. Each grant lasts for its TTL from then, at least. */
  startedAt: number;
}

export interface WaitLimit {
  waitMs: number;
  /** Aborts when the caller hangs up. */
  signal: AbortSignal;
}

/** A free Lease is granted even with no wait, so the attempt itself gets this long. */
const OVERTIME_MS = 5000;
const RETRY_PAUSE_MS = 200;

/** One client's request, from its arrival until it is granted or gives up. */
export class Acquisition {
  readonly #deps: AcquisitionDeps;
  readonly #leases: LeaseName[];
  readonly #claimant: Claimant;
  readonly #signal: AbortSignal;
  readonly #giveUpAt: number;
  #joined = false;

  constructor(deps: AcquisitionDeps, leases: LeaseName[], claimant: Claimant, { waitMs, signal }: WaitLimit) {
    this.#deps = deps;
    this.#leases = leases;
    this.#claimant = claimant;
    this.#signal = signal;
    this.#giveUpAt = performance.now() + waitMs;
  }

  async run(): Promise<Acquired> {
    const { mirror, replicaLease } = this.#deps;
    replicaLease.present.add(this.#claimant.id);
    try {
      await mirror.until(this.#leases, () => true, { timeoutMs: LAG_MS, signal: this.#signal });
      for (;;) {
        const acquired = await this.#step().catch((error: unknown) => this.#rideOut(error));
        if (acquired) return acquired;
      }
    } catch (error) {
      await this.#leave();
      throw error;
    } finally {
      replicaLease.present.delete(this.#claimant.id);
    }
  }

  get #remainingMs(): number {
    return this.#giveUpAt - performance.now();
  }

  async #step(): Promise<Acquired | undefined> {
    const { etcd, mirror, replicaLease, serializer, views } = this.#deps;
    const seen = this.#look();
    const move = nextMove(seen, this.#claimant);
    if (move === "Enter") {
      const { acquired } = await serializer.take(this.#leases, () => this.#enter());
      return acquired;
    }
    if (this.#remainingMs <= 0) {
      await this.#refuseUnlessFree();
      await views.outdated(seen);
    } else if (move === "Join") {
      this.#joined = true;
      await join(etcd, seen, this.#claimant, await replicaLease.id());
      await views.outdated(seen);
    } else {
      // "Hold" is a grant whose fate was unknown and which is being revoked: it too is waited out.
      const changed = (): boolean => nextMove(this.#look(), this.#claimant) !== move;
      const waiter = move === "Wait" && isInLine(seen, this.#claimant) ? this.#claimant.id : undefined;
      await mirror.until(this.#leases, changed, {
        timeoutMs: this.#remainingMs,
        signal: this.#signal,
        waiter,
      });
    }
    return undefined;
  }

  #look(): LeaseView[] {
    this.#signal.throwIfAborted();
    if (this.#remainingMs < -OVERTIME_MS)
      throw new EtcdError("Unavailable", "etcd did not grant the Lease in time");
    return this.#deps.views.mirrored(this.#leases);
  }

  async #enter(): Promise<{ acquired?: Acquired; settled?: Promise<void> }> {
    const { etcd, timers, views } = this.#deps;
    const seen = this.#look();
    if (nextMove(seen, this.#claimant) !== "Enter") return {};
    const taken = await Promise.all(seen.map(({ terms }) => timers.take(terms.ttlSeconds)));
    const ids = taken.map(({ id }) => id);
    const grants = await enter(etcd, seen, this.#claimant, ids).catch((error: unknown) => {
      for (const id of ids) timers.discard(id);
      throw error;
    });
    if (grants && this.#signal.aborted) {
      for (const id of ids) timers.discard(id);
      this.#signal.throwIfAborted();
    }
    for (const timer of taken) timers.settle(timer, grants !== undefined);
    const startedAt = Math.min(...taken.map((timer) => timer.startedAt));
    return { acquired: grants && { grants, startedAt }, settled: views.outdated(seen) };
  }

  /** A refusal must not rest on a mirror that has yet to hear of a release. */
  async #refuseUnlessFree(): Promise<void> {
    const fresh = await this.#deps.views.fresh(this.#leases);
    if (nextMove(fresh, this.#claimant) === "Enter") return;
    const reasons = fresh.flatMap(
      ({ lease, queue, terms }) => obstacle(lease.name, queue, terms, this.#claimant) ?? [],
    );
    const reason = fresh.some(({ terms }) => terms.closed) ? "Unlicensed" : "NotGranted";
    throw new LeaseRefusal(reason, reasons.join("; ") || "The Lease was not granted in time");
  }

  /** A waiter keeps its place while etcd restarts or elects. */
  async #rideOut(error: unknown): Promise<undefined> {
    if (!failedWith(error, "Unavailable") && !failedWith(error, "LeaseGone")) throw error;
    if (this.#remainingMs <= 0) throw error;
    await pause(Math.min(RETRY_PAUSE_MS, this.#remainingMs), this.#signal);
    return undefined;
  }

  async #leave(): Promise<void> {
    if (!this.#joined) return;
    const apply = this.#leases.map((lease) => remove(keys.waiter(lease, this.#claimant.id)));
    // If this fails, the replica lease's sweep clears the waiter away.
    await this.#deps.etcd.transact({ apply }).catch(() => {});
  }
}
