import { ascending, sumOf } from "../../lib/collections.ts";
import type { Shape } from "../placement/shape.ts";
import { Trial } from "../placement/trial.ts";
import { cheapestRelease, type Terms } from "../preemption/cheapest-release.ts";
import { type Claim, type Domain, LEAVING } from "../state/fleet.ts";

/** One way for a blocked gang to get its room. */
export interface Prospect {
  readonly scope: Domain;
  /** Whether every claim in the way has a limit, which makes `until` the gang's latest start. */
  readonly certain: boolean;
  /** The last limit among the claims in the way. A job that ends by then delays nothing. */
  readonly until: number;
  /** The claims in the way that have no limit. */
  readonly unlimited: readonly Claim[];
  readonly price: number;
}

/** The earliest known time; where none is known, the lowest price. */
export function compareProspects(a: Prospect, b: Prospect): number {
  return Number(b.certain) - Number(a.certain) || (a.certain ? a.until - b.until : 0) || a.price - b.price;
}

export function startOf({ gang }: Claim): number {
  return gang && gang.state.phase !== "waiting" ? gang.state.startedAt : Number.POSITIVE_INFINITY;
}

export function firstToEnd(a: Claim, b: Claim): number {
  return ascending(a.endsAt, b.endsAt) || ascending(startOf(a), startOf(b));
}

export const isLimited = (claim: Claim): boolean => Number.isFinite(claim.endsAt);

/** A certain prospect if there is one, or else one that waits for eligible claims within the budget. */
export function prospectIn(
  trial: Trial,
  terms: Required<Pick<Terms, "eligible" | "price">>,
  budget: number,
): Prospect | undefined {
  const limited = [...trial.claims(isLimited).keys()].sort(firstToEnd);
  for (const claim of limited) if (!trial.fits) trial.release(claim);
  if (trial.fits) return prospectFrom(trial, terms.price);
  for (const claim of limited) trial.restore(claim);
  return (
    cheapestRelease(trial, { ...terms, compare: firstToEnd }, budget) && prospectFrom(trial, terms.price)
  );
}

export function prospectFrom({ scope, released }: Trial, priceOf: (claim: Claim) => number): Prospect {
  const unlimited = [...released].filter((claim) => !isLimited(claim));
  const limited = [...released].filter(isLimited);
  const until = limited.reduce((last, claim) => Math.max(last, claim.endsAt), LEAVING);
  const certain = unlimited.length === 0;
  return { scope, certain, until, unlimited, price: sumOf(certain ? limited : unlimited, priceOf) };
}

/** The domain as it will be once the prospect has come true. */
export function trialOf(shape: Shape, { scope, until, unlimited }: Prospect): Trial {
  const trial = new Trial(shape, scope);
  const inTheWay = new Set(unlimited);
  for (const claim of trial.claims((each) => each.endsAt <= until || inTheWay.has(each)).keys()) {
    trial.release(claim);
  }
  return trial;
}
