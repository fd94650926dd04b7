import { endsSomeDay, liveRoom, type Room } from "../placement/room.ts";
import { Trial } from "../placement/trial.ts";
import { type Allocation, type Domain, domainsAt, type Fleet, type Host, type Pool } from "../state/fleet.ts";
import type { Job } from "../state/queue.ts";
import {
  candidateFrom,
  candidateIn,
  compareCandidates,
  isLimited,
  type ReservationCandidate,
  startOf,
  trialOf,
} from "./candidate.ts";
import { roomToReserve } from "./reserved-room.ts";

const HOUR = 3_600_000;
/** A reservation covers at most this share of a pool's domains, and this many. */
const MOST_SHARE = 1 / 4;
const MOST_DOMAINS = 8;
const LOOKAHEAD_JOBS = 256;

/** What a domain offered when it last changed, searched up to some price. */
interface Offer {
  at: number;
  budget: number;
  candidate: ReservationCandidate | undefined;
}

interface Stay {
  since: number;
  atLeast: number;
  /** Room that nothing older than the stay stands in the way of. */
  turnover: Room;
}

/**
 * Keeps room for one blocked gang. It keeps what it needs of the free room, and moves only to a better candidate,
 * so what stands in the gang's way can only shrink.
 *
 * A job without a limit may never end, though. When other room has turned over completely during the wait, the
 * reservation gives up on the jobs that were there from the start. Each such stay lasts twice as long as the one
 * before, so some stay outlasts any job that ends.
 */
export class Reservation {
  readonly job: Job;
  readonly pool: Pool;
  readonly #fleet: Fleet;
  #offers = new WeakMap<Domain, Offer>();
  /** The candidates in force, best first, with the nodes that each has reserved room on. */
  #held = new Map<ReservationCandidate, Host[]>();
  #checkedAt = -1;
  /** Jobs without a limit that started before this are not waited for. */
  #horizon = Number.NEGATIVE_INFINITY;
  #stay: Stay;

  constructor(fleet: Fleet, job: Job, pool: Pool, now: number) {
    this.#fleet = fleet;
    this.job = job;
    this.pool = pool;
    this.#stay = this.#beginStay(now, 0);
  }

  /** The same reservation in a copy of the state. */
  copyTo(fleet: Fleet, job: Job, pool: Pool): Reservation {
    const copy = new Reservation(fleet, job, pool, this.#stay.since);
    copy.#horizon = this.#horizon;
    copy.#stay.atLeast = this.#stay.atLeast;
    return copy;
  }

  /** Brings the reserved room up to date, which is put off until somebody could run into them. */
  refresh(now: number): ReservationCandidate | undefined {
    if (this.#checkedAt === this.pool.changedAt || this.#onlyFilledElsewhere()) return this.#best;
    if (this.#isStuck(now)) this.#moveOn(now);
    const remainders = [...this.#held.keys()].flatMap((candidate) => this.#remainderOf(candidate) ?? []);
    let candidates = this.survey(remainders, this.#followers(now));
    if (candidates.length === 0 && Number.isFinite(this.#horizon)) {
      this.#setHorizon(Number.NEGATIVE_INFINITY);
      candidates = this.survey();
    }
    this.#hold(candidates);
    this.#checkedAt = this.pool.changedAt;
    return this.#best;
  }

  /** The best candidate in the pool and, unless its time is known, the next best for the followers. Reserves nothing. */
  survey(incumbents: readonly ReservationCandidate[] = [], followers = 0): ReservationCandidate[] {
    const scopes = domainsAt(this.pool, this.job.shape.requiredRank).sort((a, b) => b.freeGpus - a.freeGpus);
    const wanted = Math.max(1, Math.min(1 + followers, Math.floor(scopes.length * MOST_SHARE), MOST_DOMAINS));
    const shortlist = (all: readonly ReservationCandidate[]): ReservationCandidate[] => {
      const sorted = all.toSorted(compareCandidates);
      return sorted.slice(0, sorted[0]?.certain ? 1 : wanted);
    };
    let best = shortlist(incumbents);
    for (const scope of scopes) {
      const rival = best.find((each) => each.certain || each.scope === scope) ?? best[wanted - 1];
      const offer = this.#offerOf(
        scope,
        rival?.certain ? -1 : (rival?.price ?? Number.POSITIVE_INFINITY) - 1,
      );
      if (offer && (!rival || compareCandidates(offer, rival) < 0)) {
        best = shortlist([...best.filter((each) => each !== rival), offer]);
      }
    }
    return best;
  }

  lift(): void {
    this.#hold([]);
    this.#checkedAt = -1;
  }

  get #best(): ReservationCandidate | undefined {
    return this.#held.keys().next().value;
  }

  /** Then no candidate has got better, and those in force are as they were. */
  #onlyFilledElsewhere(): boolean {
    if (Math.max(this.#fleet.freedAt, this.pool.equippedAt) > this.#checkedAt) return false;
    return this.#held
      .values()
      .every((hosts) => hosts.every(({ leaf }) => leaf && leaf.changedAt <= this.#checkedAt));
  }

  /** Draining one domain at a time is too slow for a line of large gangs, so those an hour in line get one each. */
  #followers(now: number): number {
    const { job } = this;
    const start = job.queue.indexOf(job) + 1;
    const { max, committed } = job.queue.account(this.pool.name);
    const late = job.queue.waiting
      .slice(start, start + LOOKAHEAD_JOBS)
      .filter(
        ({ shape, gang, jobClass }) =>
          shape.gpus >= job.shape.gpus &&
          now - gang.createdAt >= HOUR &&
          jobClass.options?.pools.includes(this.pool),
      );
    return Math.min(late.length, Math.floor((max - committed) / job.shape.gpus) - 1);
  }

  /** A job that has run for long is likely to run on, so each hour of its age counts as one more GPU. */
  readonly #priceOf = (allocation: Allocation): number =>
    allocation.gpus +
    (isLimited(allocation) ? 0 : Math.floor(Math.max(0, this.#stay.since - startOf(allocation)) / HOUR));

  #beginStay(since: number, atLeast: number): Stay {
    return { since, atLeast, turnover: liveRoom(this.job.shape, { gone: endsOrStartedAfter(since) }) };
  }

  #isStuck(now: number): boolean {
    const { since, atLeast, turnover } = this.#stay;
    const waitsForOld = this.#best?.unlimited.some(
      (allocation) => startOf(allocation) <= since && isPresent(allocation),
    );
    return Boolean(waitsForOld && now - since >= atLeast && turnover.fits(this.pool));
  }

  #moveOn(now: number): void {
    this.#setHorizon(this.#stay.since);
    this.#stay = this.#beginStay(now, 2 * (now - this.#stay.since));
    this.lift();
  }

  #setHorizon(horizon: number): void {
    this.#horizon = horizon;
    this.#offers = new WeakMap();
  }

  #offerOf(scope: Domain, budget: number): ReservationCandidate | undefined {
    const known = this.#offers.get(scope);
    if (known?.at === scope.changedAt && known.budget >= budget) return known.candidate;
    const terms = { eligible: endsOrStartedAfter(this.#horizon), price: this.#priceOf };
    const candidate = candidateIn(new Trial(this.job.shape, scope), terms, budget);
    this.#offers.set(scope, { at: scope.changedAt, budget, candidate });
    return candidate;
  }

  #remainderOf(candidate: ReservationCandidate): ReservationCandidate | undefined {
    if (candidate.scope.changedAt <= this.#checkedAt) return candidate;
    const trial = isAttached(candidate.scope) ? trialOf(this.job.shape, candidate) : undefined;
    return trial?.fits ? candidateFrom(trial, this.#priceOf) : undefined;
  }

  #hold(candidates: readonly ReservationCandidate[]): void {
    const before = this.#held;
    for (const [candidate, hosts] of before) {
      if (!candidates.includes(candidate)) for (const host of hosts) this.#fleet.setReserved(host, undefined);
    }
    this.#held = new Map(
      candidates.map((candidate) => [candidate, before.get(candidate) ?? this.#reserved(candidate)]),
    );
  }

  #reserved(candidate: ReservationCandidate): Host[] {
    const reservedRooms = roomToReserve(this.job.shape, candidate);
    for (const [host, reserved] of reservedRooms) this.#fleet.setReserved(host, reserved);
    return [...reservedRooms.keys()];
  }
}

function endsOrStartedAfter(time: number): (allocation: Allocation) => boolean {
  return (allocation) => endsSomeDay(allocation) && (isLimited(allocation) || startOf(allocation) > time);
}

function isPresent(allocation: Allocation): boolean {
  return allocation.hosts.keys().some((host) => host.allocations.has(allocation));
}

function isAttached(domain: Domain): boolean {
  return domain.host ? domain.host.leaf === domain : domain.children.length > 0;
}
