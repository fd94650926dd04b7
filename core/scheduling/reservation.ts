import { countsOf } from "./collections.ts";
import { type Claim, type Domain, domainsAt, type Fleet, type Host, type Pool } from "./fleet.ts";
import { place } from "./placement.ts";
import {
  compareProspects,
  isLimited,
  type Prospect,
  prospectFrom,
  prospectIn,
  startOf,
  trialOf,
} from "./prospect.ts";
import type { Job } from "./queue.ts";
import { isMortal, liveRoom, OUTLOOKS, type Room } from "./room.ts";
import { freeOn, slotsOn } from "./shape.ts";
import { Tally, Trial } from "./trial.ts";

/** What a domain offered when it last changed, searched up to some number of GPUs. */
interface Offer {
  at: number;
  mostGpus: number;
  prospect: Prospect | undefined;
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
  #prospect: Prospect | undefined;
  #fenced: Host[] = [];
  #checkedAt = -1;
  /** Jobs without a limit that started before this are not waited for. */
  #horizon = Number.NEGATIVE_INFINITY;
  #stay: { since: number; atLeast: number; turnover: Room };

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
    if (this.#checkedAt === this.pool.changedAt) return this.#prospect;
    if (this.#isStuck(now)) this.#moveOn(now);
    const held = this.#prospect && isAttached(this.#prospect.scope) ? this.#prospect : undefined;
    const untouched = held && held.scope.changedAt <= this.#checkedAt;
    const best = this.survey(untouched ? held : held && this.#remainderOf(held)) ?? this.#surveyAll();
    if (!untouched || best !== held) this.#fence(best);
    this.#prospect = best;
    this.#checkedAt = this.pool.changedAt;
    return best;
  }

  /** The best prospect in the pool, reserving nothing. */
  survey(incumbent?: Prospect): Prospect | undefined {
    let best = incumbent;
    for (const scope of domainsAt(this.pool, this.job.shape.requiredRank).sort(
      (a, b) => b.freeGpus - a.freeGpus,
    )) {
      const offer = this.#offerOf(scope, best?.certain ? -1 : (best?.gpus ?? Number.POSITIVE_INFINITY) - 1);
      if (offer && (!best || compareProspects(offer, best) < 0)) best = offer;
    }
    return best;
  }

  lift(): void {
    for (const host of this.#fenced) this.#fleet.setFence(host, undefined);
    this.#fenced = [];
    this.#prospect = undefined;
    this.#checkedAt = -1;
  }

  #beginStay(since: number, atLeast: number): { since: number; atLeast: number; turnover: Room } {
    return { since, atLeast, turnover: liveRoom(this.job.shape, { gone: endsOrStartedAfter(since) }) };
  }

  #isStuck(now: number): boolean {
    const { since, atLeast, turnover } = this.#stay;
    const waitsForOld = this.#prospect?.unlimited.some(
      (claim) => startOf(claim) <= since && isPresent(claim),
    );
    return Boolean(waitsForOld && now - since >= atLeast && turnover.bestFit(this.pool));
  }

  #moveOn(now: number): void {
    this.#setHorizon(this.#stay.since);
    this.#stay = this.#beginStay(now, 2 * (now - this.#stay.since));
    this.lift();
  }

  #surveyAll(): Prospect | undefined {
    if (this.#horizon === Number.NEGATIVE_INFINITY) return undefined;
    this.#setHorizon(Number.NEGATIVE_INFINITY);
    return this.survey();
  }

  #setHorizon(horizon: number): void {
    this.#horizon = horizon;
    this.#offers = new WeakMap();
  }

  #offerOf(scope: Domain, mostGpus: number): Prospect | undefined {
    const known = this.#offers.get(scope);
    if (known?.at === scope.changedAt && known.mostGpus >= mostGpus) return known.prospect;
    const prospect = prospectIn(
      new Trial(this.job.shape, scope),
      endsOrStartedAfter(this.#horizon),
      mostGpus,
    );
    this.#offers.set(scope, { at: scope.changedAt, mostGpus, prospect });
    return prospect;
  }

  #remainderOf(prospect: Prospect): Prospect | undefined {
    const trial = trialOf(this.job.shape, prospect);
    return trial.fits ? prospectFrom(trial) : undefined;
  }

  #fence(prospect: Prospect | undefined): void {
    this.lift();
    if (!prospect) return;
    const { shape } = this.job;
    const trial = trialOf(shape, prospect);
    for (const [host, workers] of countsOf(place(leastFreeRoom(trial).room(), prospect.scope) ?? [])) {
      const needs = new Map<string, number>();
      const needsSoon = new Map<string, number>();
      for (const [resource, need] of shape.needs) {
        const spare = freeOn(host, resource, trial.outlook) - workers * need;
        needs.set(resource, Math.max(0, freeOn(host, resource, OUTLOOKS.now) - spare));
        needsSoon.set(resource, Math.max(0, freeOn(host, resource, OUTLOOKS.soon) - spare));
      }
      this.#fleet.setFence(host, { needs, needsSoon, ports: shape.ports });
      this.#fenced.push(host);
    }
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

/** Room for the gang that takes in as little as it can of what is free now, since others could be using that. */
function leastFreeRoom({ shape, hosts, tally }: Trial): Tally {
  const least = new Tally(shape);
  for (const host of hosts) least.set(host, tally.get(host) - slotsOn(host, shape, OUTLOOKS.now));
  for (const host of [...hosts].sort((a, b) => least.get(b) - least.get(a))) {
    if (least.missing > 0) least.set(host, tally.get(host));
  }
  return least;
}
