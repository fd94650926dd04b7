// Finds the cheapest claims whose end makes a gang fit. That is a covering problem, so a greedy answer comes
// first, and a bounded exact search improves it where there are few enough claims.
import { addCount, sumOf } from "../../lib/collections.ts";
import type { Trial } from "../placement/trial.ts";
import type { Claim, Host } from "../state/fleet.ts";

export interface Terms {
  eligible(claim: Claim): boolean;
  /** Never less than its GPUs, which is the default. */
  price?(claim: Claim): number;
  /** Among claims of one price, the lesser goes first. */
  compare(a: Claim, b: Claim): number;
  /** A queue gives up no more claims once it has lost this many GPUs. */
  allowance?(claim: Claim): number;
  /** GPUs that one queue must give up, wherever they are, and some claims outside the domain that could pay. */
  debt?: { queue: string; gpus: number; payers: readonly Claim[] };
}

const EXACT_CLAIMS = 32;
const EXACT_STEPS = 600;

export const gpusOf = (claims: Iterable<Claim>): number => sumOf(claims, (claim) => claim.gpus);

/** The cheapest set found, if it costs at most `budget`. The trial is left with exactly that set released. */
export function cheapestRelease(
  trial: Trial,
  terms: Terms,
  budget = Number.POSITIVE_INFINITY,
): Claim[] | undefined {
  const free = sumOf(trial.hosts, (host) => host.leaf?.freeGpusSoon ?? 0);
  const floor = Math.max(0, trial.shape.gpus - free, terms.debt?.gpus ?? 0);
  return floor > budget ? undefined : new Search(trial, terms).run(floor, budget);
}

interface Step {
  host: Host;
  slots: number;
  claims: [Claim, ...Claim[]];
  price: number;
}

class Search {
  readonly #trial: Trial;
  readonly #terms: Terms;
  readonly #priceOf: (claim: Claim) => number;
  /** Each with the number of the domain's nodes that it is on. */
  readonly #candidates: Map<Claim, number>;
  readonly #lostByQueue = new Map<string | undefined, number>();

  constructor(trial: Trial, terms: Terms) {
    this.#trial = trial;
    this.#terms = terms;
    this.#priceOf = terms.price ?? ((claim) => claim.gpus);
    this.#candidates = trial.claims(terms.eligible);
    for (const claim of terms.debt?.payers ?? [])
      this.#candidates.set(claim, this.#candidates.get(claim) ?? 0);
  }

  run(floor: number, budget: number): Claim[] | undefined {
    const greedy = this.#greedy();
    const found = greedy && sumOf(greedy, this.#priceOf) <= budget ? greedy : undefined;
    const bound = found ? sumOf(found, this.#priceOf) : budget + 1;
    if (bound <= floor || this.#candidates.size > EXACT_CLAIMS) return found;
    const best = this.#exact(floor, bound) ?? found;
    this.#releaseOnly(best ?? []);
    return best;
  }

  get #done(): boolean {
    return this.#trial.fits && !this.#indebted;
  }

  get #indebted(): boolean {
    const { debt } = this.#terms;
    return debt !== undefined && (this.#lostByQueue.get(debt.queue) ?? 0) < debt.gpus;
  }

  #greedy(): Claim[] | undefined {
    const { released } = this.#trial;
    for (let before = -1; !this.#trial.fits && released.size > before; ) {
      before = released.size;
      this.#round();
    }
    for (const claim of this.#terms.debt?.payers ?? []) if (this.#indebted) this.#release(claim);
    if (!this.#done) return undefined;
    for (const claim of this.#dearestFirst(released)) {
      this.#restore(claim);
      if (!this.#done) this.#release(claim);
    }
    return [...released];
  }

  /** Gains each node its next slot, cheapest first, until the gang fits. */
  #round(): void {
    const { hosts, tally, released } = this.#trial;
    const steps = [...hosts].flatMap((host) => this.#stepOn(host) ?? []);
    steps.sort((a, b) => a.price - b.price || this.#terms.compare(a.claims[0], b.claims[0]));
    for (const { host, slots, claims } of steps) {
      if (this.#trial.fits) return;
      if (tally.get(host) > slots || !this.#allowed(claims, released)) continue;
      for (const claim of claims) this.#release(claim);
    }
  }

  #stepOn(host: Host): Step | undefined {
    const { tally, released } = this.#trial;
    // A claim on several nodes frees them all, so each bears a share of its price.
    const priceOf = (claim: Claim): number =>
      this.#priceOf(claim) / Math.min(this.#candidates.get(claim) ?? 1, tally.missing);
    const [first, ...others] = [...host.claims.keys()]
      .filter((claim) => this.#candidates.has(claim) && !released.has(claim))
      .sort((a, b) => priceOf(a) - priceOf(b) || this.#terms.compare(a, b));
    if (!first) return undefined;
    const claims: Step["claims"] = [first];
    for (;;) {
      const gain = Math.min(this.#trial.gainOn(host, claims), tally.missing);
      if (gain > 0) return { host, slots: tally.get(host), claims, price: sumOf(claims, priceOf) / gain };
      const next = others.shift();
      if (!next) return undefined;
      claims.push(next);
    }
  }

  /** Branch and bound: starts with every candidate gone, and decides for each whether it can stay. */
  #exact(floor: number, initialBound: number): Claim[] | undefined {
    const candidates = this.#dearestFirst(this.#candidates.keys());
    this.#releaseOnly(candidates);
    let best: Claim[] | undefined;
    let bound = initialBound;
    let steps = EXACT_STEPS;
    const decide = (index: number, chosen: Claim[], price: number): void => {
      if (price >= bound || bound <= floor || !this.#done || steps-- <= 0) return;
      const claim = candidates[index];
      if (!claim) {
        [best, bound] = [chosen, price];
        return;
      }
      this.#restore(claim);
      decide(index + 1, chosen, price);
      this.#release(claim);
      if (this.#allowed([claim], chosen)) decide(index + 1, [...chosen, claim], price + this.#priceOf(claim));
    };
    decide(0, [], 0);
    return best;
  }

  /** Each queue must still be within its allowance before the last of its claims goes, taking the largest last. */
  #allowed(claims: readonly Claim[], chosen: Iterable<Claim>): boolean {
    return claims.every((claim) => {
      const allowance = this.#terms.allowance?.(claim) ?? Number.POSITIVE_INFINITY;
      if ((this.#lostByQueue.get(claim.gang?.queue) ?? 0) + gpusOf(claims) <= allowance) return true;
      const lost = [...new Set([...chosen, ...claims])].filter(
        ({ gang }) => gang?.queue === claim.gang?.queue,
      );
      return gpusOf(lost) - lost.reduce((most, { gpus }) => Math.max(most, gpus), 0) < allowance;
    });
  }

  #dearestFirst(claims: Iterable<Claim>): Claim[] {
    return [...claims].sort((a, b) => this.#priceOf(b) - this.#priceOf(a) || this.#terms.compare(b, a));
  }

  #releaseOnly(claims: readonly Claim[]): void {
    for (const claim of this.#trial.released) if (!claims.includes(claim)) this.#restore(claim);
    for (const claim of claims) this.#release(claim);
  }

  #release(claim: Claim): void {
    if (this.#trial.released.has(claim)) return;
    this.#trial.release(claim);
    addCount(this.#lostByQueue, claim.gang?.queue, claim.gpus);
  }

  #restore(claim: Claim): void {
    this.#trial.restore(claim);
    addCount(this.#lostByQueue, claim.gang?.queue, -claim.gpus);
  }
}
