// Chooses the domain to clear, and the victims in it.

import { ascending, sumOf } from "../../lib/collections.ts";
import { place } from "../placement/placement.ts";
import { Trial } from "../placement/trial.ts";
import { startOf } from "../reservation/candidate.ts";
import {
  type Allocation,
  type Domain,
  domainsAt,
  enclosing,
  GPUS,
  type Host,
  type Pool,
} from "../state/fleet.ts";
import type { Job } from "../state/queue.ts";
import { cheapestRelease, gpusOf, type Terms } from "./cheapest-release.ts";

export interface VictimSet {
  /** None when gangs that are stopping already will leave enough room. */
  victims: Allocation[];
  hosts: Host[];
}

/** Domains that could only tie with the best so far are searched for gentler victims, but only this many. */
const TIED_SEARCHES = 6;

export function cheapestIn(
  offers: Offer[],
  { shape }: Job,
  terms: Terms,
  outsideReserved: boolean,
): VictimSet | undefined {
  let best: { trial: Trial; victims: Allocation[]; gpus: number } | undefined;
  let ties = 0;
  for (const { scope, shortfall } of offers) {
    if (best && (shortfall > best.gpus || (shortfall === best.gpus && ties++ >= TIED_SEARCHES))) break;
    const trial = new Trial(shape, scope, outsideReserved);
    const victims = cheapestRelease(trial, terms, best?.gpus);
    if (victims && (!best || compareVictims(victims, best.victims) < 0))
      best = { trial, victims, gpus: gpusOf(victims) };
  }
  const hosts = best && place(best.trial.slotCounts.room(), best.trial.scope);
  return best && hosts && { victims: best.victims, hosts };
}

/** A domain in which there are GPUs enough to be taken. */
interface Offer {
  scope: Domain;
  /** The fewest GPUs that could do. */
  shortfall: number;
  gpus: number;
  likeliest?: Allocation;
}

/** Counts GPUs alone, which rules out most domains cheaply. The most promising come first. */
export function offersIn(
  pool: Pool,
  { shape }: Job,
  candidates: readonly Allocation[],
  terms: Terms,
): Offer[] {
  const offers = new Map<Domain, Offer>();
  for (const scope of domainsAt(pool, shape.requiredRank)) {
    const shortfall = Math.max(0, shape.gpus - scope.freeGpusSoon, terms.debt?.gpus ?? 0);
    offers.set(scope, { scope, shortfall, gpus: scope.freeGpusSoon, likeliest: undefined });
  }
  for (const allocation of candidates) {
    for (const [{ leaf }, pods] of allocation.hosts) {
      const offer = leaf && offers.get(enclosing(leaf, shape.requiredRank));
      if (!offer) continue;
      offer.gpus += pods * (allocation.needs.get(GPUS) ?? 0);
      if (!offer.likeliest || likelierVictimFirst(allocation, offer.likeliest) < 0)
        offer.likeliest = allocation;
    }
  }
  const byVictim = (a: Offer, b: Offer): number =>
    a.likeliest && b.likeliest ? likelierVictimFirst(a.likeliest, b.likeliest) : 0;
  return [...offers.values()]
    .filter(({ gpus }) => gpus >= shape.gpus)
    .sort((a, b) => a.shortfall - b.shortfall || byVictim(a, b));
}

const preemptionsOf = ({ gang }: Allocation): number => gang?.preemptions ?? 0;
const guardOf = ({ gang }: Allocation): number => Number(gang?.guarded ?? false);
const priorityOf = ({ gang }: Allocation): number => gang?.priority ?? 0;

/** The lowest priority, then one that no budget guards, the least preempted, and the one with least work to lose. */
export function likelierVictimFirst(a: Allocation, b: Allocation): number {
  return (
    priorityOf(a) - priorityOf(b) ||
    guardOf(a) - guardOf(b) ||
    preemptionsOf(a) - preemptionsOf(b) ||
    startOf(b) - startOf(a)
  );
}

export function compareVictims(a: readonly Allocation[], b: readonly Allocation[]): number {
  const most = (allocations: readonly Allocation[], measure: (allocation: Allocation) => number): number =>
    allocations.reduce(
      (highest, allocation) => Math.max(highest, measure(allocation)),
      Number.NEGATIVE_INFINITY,
    );
  const age = (allocation: Allocation): number => -startOf(allocation);
  return (
    gpusOf(a) - gpusOf(b) ||
    ascending(most(a, priorityOf), most(b, priorityOf)) ||
    sumOf(a, guardOf) - sumOf(b, guardOf) ||
    sumOf(a, preemptionsOf) - sumOf(b, preemptionsOf) ||
    a.length - b.length ||
    ascending(most(a, age), most(b, age))
  );
}
