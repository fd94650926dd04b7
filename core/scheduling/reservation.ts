import { cheapestRelease, gpusOf, type Terms } from "./cheapest.ts";
import { ascending, countsOf, leastOf } from "./collections.ts";
import { type Claim, type Domain, domainsAt, type Fleet, type Host, LEAVING, type Pool } from "./fleet.ts";
import { place } from "./placement.ts";
import type { Job } from "./queue.ts";
import { isMortal, OUTLOOKS } from "./room.ts";
import { freeOn, type Shape, slotsOn } from "./shape.ts";
import { Tally, Trial } from "./trial.ts";

/** One way for a blocked gang to get its room. */
export interface Prospect {
  readonly scope: Domain;
  /** Whether every claim in the way has a limit, which makes `until` the gang's latest start. */
  readonly certain: boolean;
  /** The last limit among the claims in the way. A job that ends by then delays nothing. */
  readonly until: number;
  /** The claims in the way that have no limit. */
  readonly unlimited: readonly Claim[];
  readonly gpus: number;
}

const OLDEST_FIRST: Terms = {
  eligible: isMortal,
  compare: (a, b) => ascending(a.endsAt, b.endsAt) || ascending(startOf(a), startOf(b)),
};

export function startOf({ gang }: Claim): number {
  return gang && gang.state.phase !== "waiting" ? gang.state.startedAt : Number.POSITIVE_INFINITY;
}

/** The earliest known time; where none is known, the fewest GPUs still to end. */
export function compareProspects(a: Prospect, b: Prospect): number {
  return Number(b.certain) - Number(a.certain) || (a.certain ? a.until - b.until : 0) || a.gpus - b.gpus;
}

/**
 * Keeps room for one blocked gang. It moves only to a strictly better prospect, and fences off what it needs of the
 * free room there, so what stands in the gang's way can only shrink.
 */
export class Reservation {
  readonly job: Job;
  readonly pool: Pool;
  readonly #fleet: Fleet;
  /** What each domain offered when it last changed. */
  readonly #offers = new WeakMap<Domain, { at: number; prospect: Prospect | undefined }>();
  #prospect: Prospect | undefined;
  #fenced: Host[] = [];
  #checkedAt = -1;

  constructor(fleet: Fleet, job: Job, pool: Pool) {
    this.#fleet = fleet;
    this.job = job;
    this.pool = pool;
  }

  /** Brings the fences up to date, which is put off until somebody could run into them. */
  refresh(): Prospect | undefined {
    if (this.#checkedAt === this.pool.changedAt) return this.#prospect;
    const held = this.#prospect && isAttached(this.#prospect.scope) ? this.#prospect : undefined;
    const untouched = held && held.scope.changedAt <= this.#checkedAt;
    const best = this.survey(untouched ? held : held && this.#remainderOf(held));
    if (!untouched || best !== held) this.#fence(best);
    this.#prospect = best;
    this.#checkedAt = this.pool.changedAt;
    return best;
  }

  /** The best prospect in the pool, reserving nothing. */
  survey(incumbent?: Prospect): Prospect | undefined {
    const offers = domainsAt(this.pool, this.job.shape.requiredRank).map((scope) => this.#offerOf(scope));
    return leastOf([incumbent, ...offers], compareProspects);
  }

  lift(): void {
    for (const host of this.#fenced) this.#fleet.setFence(host, undefined);
    this.#fenced = [];
    this.#prospect = undefined;
    this.#checkedAt = -1;
  }

  #offerOf(scope: Domain): Prospect | undefined {
    const known = this.#offers.get(scope);
    if (known?.at === scope.changedAt) return known.prospect;
    const prospect = prospectIn(this.job.shape, scope);
    this.#offers.set(scope, { at: scope.changedAt, prospect });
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

function isAttached(domain: Domain): boolean {
  return domain.host ? domain.host.leaf === domain : domain.children.length > 0;
}

function prospectIn(shape: Shape, scope: Domain): Prospect | undefined {
  const trial = new Trial(shape, scope);
  const limited = [...trial.claims((claim) => Number.isFinite(claim.endsAt)).keys()];
  for (const claim of limited.sort(OLDEST_FIRST.compare)) if (!trial.fits) trial.release(claim);
  if (trial.fits) return prospectFrom(trial);
  for (const claim of limited) trial.restore(claim);
  return cheapestRelease(trial, OLDEST_FIRST) && prospectFrom(trial);
}

function prospectFrom({ scope, released }: Trial): Prospect {
  const unlimited = [...released].filter((claim) => !Number.isFinite(claim.endsAt));
  const limited = [...released].filter((claim) => Number.isFinite(claim.endsAt));
  const until = limited.reduce((last, claim) => Math.max(last, claim.endsAt), LEAVING);
  const certain = unlimited.length === 0;
  return { scope, certain, until, unlimited, gpus: gpusOf(certain ? limited : unlimited) };
}

/** The domain as it will be once the prospect has come true. */
function trialOf(shape: Shape, { scope, until, unlimited }: Prospect): Trial {
  const trial = new Trial(shape, scope);
  const inTheWay = new Set(unlimited);
  for (const claim of trial.claims((each) => each.endsAt <= until || inTheWay.has(each)).keys()) {
    trial.release(claim);
  }
  return trial;
}

/** Room for the gang that takes in as little as it can of what is free now, since others could be using that. */
function leastFreeRoom({ shape, hosts, tally }: Trial): Tally {
  const least = new Tally(shape);
  for (const host of hosts) least.set(host, tally.get(host) - slotsOn(host, shape, {}));
  for (const host of [...hosts].sort((a, b) => least.get(b) - least.get(a))) {
    if (least.missing > 0) least.set(host, tally.get(host));
  }
  return least;
}
