import { isMortal, liveRoom, type Room } from "../placement/room.ts";
import { Trial } from "../placement/trial.ts";
import { type Claim, type Domain, domainsAt, type Fleet, type Host, type Pool } from "../state/fleet.ts";
import type { Job } from "../state/queue.ts";
import {
  compareProspects,
  isLimited,
  type Prospect,
  prospectFrom,
  prospectIn,
  startOf,
  trialOf,
} from "./candidate.ts";
import { fencesFor } from "./reserved-room.ts";

const HOUR = 3_600_000;
/** A reservation covers at most this share of a pool's domains, and this many. */
const MOST_SHARE = 1 / 4;
const MOST_DOMAINS = 8;
const LOOKAHEAD_JOBS = 256;

/** What a domain offered when it last changed, searched up to some price. */
interface Offer {
  at: number;
  budget: number;
  prospect: Prospect | undefined;
}

interface Stay {
  since: number;
  atLeast: number;
  /** Room that nothing older than the stay stands in the way of. */
  turnover: Room;
}

/**
 * Keeps room for one blocked gang. It fences off what it needs of the free room, and moves only to a better prospect,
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
  /** The prospects in force, best first, with the nodes that each has fenced. */
  #held = new Map<Prospect, Host[]>();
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

  /** The same reservation in a copy of the ledger. */
  copyTo(fleet: Fleet, job: Job, pool: Pool): Reservation {
    const copy = new Reservation(fleet, job, pool, this.#stay.since);
    copy.#horizon = this.#horizon;
    copy.#stay.atLeast = this.#stay.atLeast;
    return copy;
  }

  /** Brings the fences up to date, which is put off until somebody could run into them. */
  refresh(now: number): Prospect | undefined {
    if (this.#checkedAt === this.pool.changedAt || this.#onlyFilledElsewhere()) return this.#best;
    if (this.#isStuck(now)) this.#moveOn(now);
    const remainders = [...this.#held.keys()].flatMap((prospect) => this.#remainderOf(prospect) ?? []);
    let prospects = this.survey(remainders, this.#followers(now));
    if (prospects.length === 0 && Number.isFinite(this.#horizon)) {
      this.#setHorizon(Number.NEGATIVE_INFINITY);
      prospects = this.survey();
    }
    this.#hold(prospects);
    this.#checkedAt = this.pool.changedAt;
    return this.#best;
  }

  /** The best prospect in the pool and, unless its time is known, the next best for the followers. Reserves nothing. */
  survey(incumbents: readonly Prospect[] = [], followers = 0): Prospect[] {
    const scopes = domainsAt(this.pool, this.job.shape.requiredRank).sort((a, b) => b.freeGpus - a.freeGpus);
    const wanted = Math.max(1, Math.min(1 + followers, Math.floor(scopes.length * MOST_SHARE), MOST_DOMAINS));
    const shortlist = (all: readonly Prospect[]): Prospect[] => {
      const sorted = all.toSorted(compareProspects);
      return sorted.slice(0, sorted[0]?.certain ? 1 : wanted);
    };
    let best = shortlist(incumbents);
    for (const scope of scopes) {
      const rival = best.find((each) => each.certain || each.scope === scope) ?? best[wanted - 1];
      const offer = this.#offerOf(
        scope,
        rival?.certain ? -1 : (rival?.price ?? Number.POSITIVE_INFINITY) - 1,
      );
      if (offer && (!rival || compareProspects(offer, rival) < 0)) {
        best = shortlist([...best.filter((each) => each !== rival), offer]);
      }
    }
    return best;
  }

  lift(): void {
    this.#hold([]);
    this.#checkedAt = -1;
  }

  get #best(): Prospect | undefined {
    return this.#held.keys().next().value;
  }

  /** Then no prospect has got better, and those in force are as they were. */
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
        ({ shape, gang, lane }) =>
          shape.gpus >= job.shape.gpus &&
          now - gang.createdAt >= HOUR &&
          lane.options?.pools.includes(this.pool),
      );
    return Math.min(late.length, Math.floor((max - committed) / job.shape.gpus) - 1);
  }

  /** A job that has run for long is likely to run on, so each hour of its age counts as one more GPU. */
  readonly #priceOf = (claim: Claim): number =>
    claim.gpus + (isLimited(claim) ? 0 : Math.floor(Math.max(0, this.#stay.since - startOf(claim)) / HOUR));

  #beginStay(since: number, atLeast: number): Stay {
    return { since, atLeast, turnover: liveRoom(this.job.shape, { gone: endsOrStartedAfter(since) }) };
  }

  #isStuck(now: number): boolean {
    const { since, atLeast, turnover } = this.#stay;
    const waitsForOld = this.#best?.unlimited.some((claim) => startOf(claim) <= since && isPresent(claim));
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

  #offerOf(scope: Domain, budget: number): Prospect | undefined {
    const known = this.#offers.get(scope);
    if (known?.at === scope.changedAt && known.budget >= budget) return known.prospect;
    const terms = { eligible: endsOrStartedAfter(this.#horizon), price: this.#priceOf };
    const prospect = prospectIn(new Trial(this.job.shape, scope), terms, budget);
    this.#offers.set(scope, { at: scope.changedAt, budget, prospect });
    return prospect;
  }

  #remainderOf(prospect: Prospect): Prospect | undefined {
    if (prospect.scope.changedAt <= this.#checkedAt) return prospect;
    const trial = isAttached(prospect.scope) ? trialOf(this.job.shape, prospect) : undefined;
    return trial?.fits ? prospectFrom(trial, this.#priceOf) : undefined;
  }

  #hold(prospects: readonly Prospect[]): void {
    const before = this.#held;
    for (const [prospect, hosts] of before) {
      if (!prospects.includes(prospect)) for (const host of hosts) this.#fleet.setFence(host, undefined);
    }
    this.#held = new Map(
      prospects.map((prospect) => [prospect, before.get(prospect) ?? this.#fence(prospect)]),
    );
  }

  #fence(prospect: Prospect): Host[] {
    const fences = fencesFor(this.job.shape, prospect);
    for (const [host, fence] of fences) this.#fleet.setFence(host, fence);
    return [...fences.keys()];
  }
}

function endsOrStartedAfter(time: number): (claim: Claim) => boolean {
  return (claim) => isMortal(claim) && (isLimited(claim) || startOf(claim) > time);
}

function isPresent(claim: Claim): boolean {
  return claim.hosts.keys().some((host) => host.claims.has(claim));
}

function isAttached(domain: Domain): boolean {
  return domain.host ? domain.host.leaf === domain : domain.children.length > 0;
}
