import { LEAVING, type Pool } from "../state/fleet.ts";
import { type Account, inQueueOrder, isEntitled, type Job } from "../state/queue.ts";
import type { SchedulerState } from "../state/state.ts";
import { compareCandidates, firstToEnd, type ReservationCandidate } from "./candidate.ts";
import { Reservation } from "./reservation.ts";

/** What blocked gangs keep from those behind them during one pass: room on nodes, and room under a queue's maximum. */
export class Precedence {
  readonly cluster: SchedulerState;
  readonly now: number;
  readonly #firstBlocked = new Map<Account, Job>();

  constructor(cluster: SchedulerState, now: number) {
    this.cluster = cluster;
    this.now = now;
  }

  /** The reservation that the job has to keep out of in this pool, if any. */
  reservedAgainst(job: Job, pool: Pool): ReservationCandidate | undefined {
    const reservation = this.cluster.reservations.get(pool);
    if (!reservation || reservation.job === job || outranks(job, reservation.job, pool)) return undefined;
    const candidate = reservation.refresh(this.now);
    return candidate && !this.#endsBy(job, candidate.until) ? candidate : undefined;
  }

  /** The GPUs under the queue's maximum that the job may have once stopping gangs are gone. Negative when over it. */
  quotaLeft(job: Job, pool: Pool): number {
    const account = job.queue.account(pool.name);
    const left = account.max - account.committed;
    const first = this.#firstBlocked.get(account);
    if (!first?.waiting || first.allocation || inQueueOrder(job, first) <= 0) return left;
    const { spare, until } = this.#quotaBehind(first, pool);
    return spare >= left || this.#endsBy(job, until) ? left : spare;
  }

  /** The same, with stopping gangs still counted. */
  quotaLeftNow(job: Job, pool: Pool): number {
    const { max, committed, stopping } = job.queue.account(pool.name);
    return Math.min(this.quotaLeft(job, pool), max - committed - stopping);
  }

  /** Records that the job cannot start, and reserves for it what nobody ahead of it has. */
  block(job: Job, pools: readonly Pool[]): void {
    if (!pools.some((pool) => this.#mayReserve(pool, job) || this.#mayKeepQuota(pool, job))) {
      this.cluster.unreserve(job);
      return;
    }
    const drained = this.cluster.rooms.of(job.shape, "drained");
    // A gang that needs a broken node, or other people's pods to end, might wait for ever: it keeps nothing from others.
    const hopeful = pools.filter((pool) => drained.fits(pool));
    const affordable = hopeful.filter((pool) => this.quotaLeft(job, pool) >= job.shape.gpus);
    const pool = this.#reserve(job, affordable) ?? affordable[0] ?? hopeful[0];
    if (pool && this.#mayKeepQuota(pool, job)) this.#firstBlocked.set(job.queue.account(pool.name), job);
  }

  #mayReserve(pool: Pool, job: Job): boolean {
    const other = this.cluster.reservations.get(pool)?.job;
    return !other || other === job || outranks(job, other, pool);
  }

  #mayKeepQuota(pool: Pool, job: Job): boolean {
    const account = job.queue.account(pool.name);
    return Number.isFinite(account.max) && !this.#firstBlocked.get(account)?.waiting;
  }

  #reserve(job: Job, pools: readonly Pool[]): Pool | undefined {
    const { reservations, fleet } = this.cluster;
    const own = this.cluster.reservationOf(job);
    if (own && pools.includes(own.pool)) return own.pool;
    this.cluster.unreserve(job);
    const open = pools.filter((pool) => this.#mayReserve(pool, job));
    const pool = open.length > 1 ? this.#soonest(job, open) : open[0];
    if (!pool) return undefined;
    reservations.get(pool)?.lift();
    reservations.set(pool, new Reservation(fleet, job, pool, this.now));
    return pool;
  }

  #soonest(job: Job, pools: readonly Pool[]): Pool | undefined {
    const offers = pools.flatMap((pool) => {
      const [candidate] = new Reservation(this.cluster.fleet, job, pool, this.now).survey();
      return candidate ? [{ pool, candidate }] : [];
    });
    return offers.sort((a, b) => compareCandidates(a.candidate, b.candidate))[0]?.pool;
  }

  /** What is left of the maximum when the first blocked gang starts, and the last limit that it waits for. */
  #quotaBehind(first: Job, pool: Pool): { spare: number; until: number } {
    const account = first.queue.account(pool.name);
    const candidate = this.cluster.reservationOf(first)?.refresh(this.now);
    let until = candidate?.until ?? LEAVING;
    let spare = account.max - account.committed - first.shape.gpus;
    const allocations = [...account.allocations].filter((allocation) => allocation.endsAt !== LEAVING);
    for (const allocation of allocations.sort(firstToEnd)) {
      if (spare >= 0 && allocation.endsAt > until && !candidate?.unlimited.includes(allocation)) continue;
      spare += allocation.gpus;
      if (Number.isFinite(allocation.endsAt)) until = Math.max(until, allocation.endsAt);
    }
    return { spare, until };
  }

  #endsBy({ runtime, jobClass }: Job, time: number): boolean {
    if (this.now + runtime <= time) return true;
    jobClass.retryWithin = Math.max(jobClass.retryWithin, time - this.now);
    return false;
  }
}

/** Within a queue, its order decides. Between queues, only a guarantee beats having been blocked first. */
export function outranks(job: Job, other: Job, pool: Pool): boolean {
  if (job.queue === other.queue) return inQueueOrder(job, other) < 0;
  return isEntitled(job, pool) && !isEntitled(other, pool);
}
