import { ascending, sumOf } from "../../lib/collections.ts";
import type { Shape } from "../placement/shape.ts";
import { Trial } from "../placement/trial.ts";
import { cheapestRelease, type Terms } from "../preemption/cheapest-release.ts";
import { type Allocation, type Domain, LEAVING } from "../state/fleet.ts";

/** One way for a blocked gang to get its room. */
export interface ReservationCandidate {
  readonly scope: Domain;
  /** Whether every allocation in the way has a limit, which makes `until` the gang's latest start. */
  readonly certain: boolean;
  /** The last limit among the allocations in the way. A job that ends by then delays nothing. */
  readonly until: number;
  /** The allocations in the way that have no limit. */
  readonly unlimited: readonly Allocation[];
  readonly price: number;
}

/** The earliest known time; where none is known, the lowest price. */
export function compareCandidates(a: ReservationCandidate, b: ReservationCandidate): number {
  return Number(b.certain) - Number(a.certain) || (a.certain ? a.until - b.until : 0) || a.price - b.price;
}

export function startOf({ gang }: Allocation): number {
  return gang && gang.state.phase !== "waiting" ? gang.state.startedAt : Number.POSITIVE_INFINITY;
}

export function firstToEnd(a: Allocation, b: Allocation): number {
  return ascending(a.endsAt, b.endsAt) || ascending(startOf(a), startOf(b));
}

export const isLimited = (allocation: Allocation): boolean => Number.isFinite(allocation.endsAt);

/** A certain candidate if there is one, or else one that waits for eligible allocations within the budget. */
export function candidateIn(
  trial: Trial,
  terms: Required<Pick<Terms, "eligible" | "price">>,
  budget: number,
): ReservationCandidate | undefined {
  const limited = [...trial.allocations(isLimited).keys()].sort(firstToEnd);
  for (const allocation of limited) if (!trial.fits) trial.release(allocation);
  if (trial.fits) return candidateFrom(trial, terms.price);
  for (const allocation of limited) trial.restore(allocation);
  return (
    cheapestRelease(trial, { ...terms, compare: firstToEnd }, budget) && candidateFrom(trial, terms.price)
  );
}

export function candidateFrom(
  { scope, released }: Trial,
  priceOf: (allocation: Allocation) => number,
): ReservationCandidate {
  const unlimited = [...released].filter((allocation) => !isLimited(allocation));
  const limited = [...released].filter(isLimited);
  const until = limited.reduce((last, allocation) => Math.max(last, allocation.endsAt), LEAVING);
  const certain = unlimited.length === 0;
  return { scope, certain, until, unlimited, price: sumOf(certain ? limited : unlimited, priceOf) };
}

/** The domain as it will be once the candidate has come true. */
export function trialOf(shape: Shape, { scope, until, unlimited }: ReservationCandidate): Trial {
  const trial = new Trial(shape, scope);
  const inTheWay = new Set(unlimited);
  for (const allocation of trial.allocations((each) => each.endsAt <= until || inTheWay.has(each)).keys()) {
    trial.release(allocation);
  }
  return trial;
}
