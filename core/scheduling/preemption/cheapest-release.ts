// Finds the cheapest allocations whose end makes a gang fit. That is a covering problem, so a greedy answer comes
// first, and a bounded exact search improves it where there are few enough allocations.
import { addCount, sumOf } from "../../lib/collections.ts";
import type { Trial } from "../placement/trial.ts";
import type { Allocation, Host } from "../state/fleet.ts";

export interface Terms {
  eligible(allocation: Allocation): boolean;
  /** Never less than its GPUs, which is the default. */
  price?(allocation: Allocation): number;
  /** Among allocations of one price, the lesser goes first. */
  compare(a: Allocation, b: Allocation): number;
  /** A queue gives up no more allocations once it has lost this many GPUs. */
  allowance?(allocation: Allocation): number;
  /** GPUs that one queue must give up, wherever they are, and some allocations outside the domain that could pay. */
  debt?: { queue: string; gpus: number; payers: readonly Allocation[] };
}

const EXACT_ALLOCATIONS = 32;
const EXACT_STEPS = 600;

export const gpusOf = (allocations: Iterable<Allocation>): number =>
  sumOf(allocations, (allocation) => allocation.gpus);

/** The cheapest set found, if it costs at most `budget`. The trial is left with exactly that set released. */
export function cheapestRelease(
  trial: Trial,
  terms: Terms,
  budget = Number.POSITIVE_INFINITY,
): Allocation[] | undefined {
  const free = sumOf(trial.hosts, (host) => host.leaf?.freeGpusSoon ?? 0);
  const floor = Math.max(0, trial.shape.gpus - free, terms.debt?.gpus ?? 0);
  return floor > budget ? undefined : new Search(trial, terms).run(floor, budget);
}

interface Step {
  host: Host;
  slots: number;
  allocations: [Allocation, ...Allocation[]];
  price: number;
}

class Search {
  readonly #trial: Trial;
  readonly #terms: Terms;
  readonly #priceOf: (allocation: Allocation) => number;
  /** Each with the number of the domain's nodes that it is on. */
  readonly #candidates: Map<Allocation, number>;
  readonly #lostByQueue = new Map<string | undefined, number>();

  constructor(trial: Trial, terms: Terms) {
    this.#trial = trial;
    this.#terms = terms;
    this.#priceOf = terms.price ?? ((allocation) => allocation.gpus);
    this.#candidates = trial.allocations(terms.eligible);
    for (const allocation of terms.debt?.payers ?? [])
      this.#candidates.set(allocation, this.#candidates.get(allocation) ?? 0);
  }

  run(floor: number, budget: number): Allocation[] | undefined {
    const greedy = this.#greedy();
    const found = greedy && sumOf(greedy, this.#priceOf) <= budget ? greedy : undefined;
    const bound = found ? sumOf(found, this.#priceOf) : budget + 1;
    if (bound <= floor || this.#candidates.size > EXACT_ALLOCATIONS) return found;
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

  #greedy(): Allocation[] | undefined {
    const { released } = this.#trial;
    for (let before = -1; !this.#trial.fits && released.size > before; ) {
      before = released.size;
      this.#round();
    }
    for (const allocation of this.#terms.debt?.payers ?? []) if (this.#indebted) this.#release(allocation);
    if (!this.#done) return undefined;
    for (const allocation of this.#dearestFirst(released)) {
      this.#restore(allocation);
      if (!this.#done) this.#release(allocation);
    }
    return [...released];
  }

  /** Gains each node its next slot, cheapest first, until the gang fits. */
  #round(): void {
    const { hosts, slotCounts, released } = this.#trial;
    const steps = [...hosts].flatMap((host) => this.#stepOn(host) ?? []);
    steps.sort((a, b) => a.price - b.price || this.#terms.compare(a.allocations[0], b.allocations[0]));
    for (const { host, slots, allocations } of steps) {
      if (this.#trial.fits) return;
      if (slotCounts.get(host) > slots || !this.#allowed(allocations, released)) continue;
      for (const allocation of allocations) this.#release(allocation);
    }
  }

  #stepOn(host: Host): Step | undefined {
    const { slotCounts, released } = this.#trial;
    // An allocation on several nodes frees them all, so each bears a share of its price.
    const priceOf = (allocation: Allocation): number =>
      this.#priceOf(allocation) / Math.min(this.#candidates.get(allocation) ?? 1, slotCounts.missing);
    const [first, ...others] = [...host.allocations.keys()]
      .filter((allocation) => this.#candidates.has(allocation) && !released.has(allocation))
      .sort((a, b) => priceOf(a) - priceOf(b) || this.#terms.compare(a, b));
    if (!first) return undefined;
    const allocations: Step["allocations"] = [first];
    for (;;) {
      const gain = Math.min(this.#trial.gainOn(host, allocations), slotCounts.missing);
      if (gain > 0)
        return { host, slots: slotCounts.get(host), allocations, price: sumOf(allocations, priceOf) / gain };
      const next = others.shift();
      if (!next) return undefined;
      allocations.push(next);
    }
  }

  /** Branch and bound: starts with every candidate gone, and decides for each whether it can stay. */
  #exact(floor: number, initialBound: number): Allocation[] | undefined {
    const candidates = this.#dearestFirst(this.#candidates.keys());
    this.#releaseOnly(candidates);
    let best: Allocation[] | undefined;
    let bound = initialBound;
    let steps = EXACT_STEPS;
    const decide = (index: number, chosen: Allocation[], price: number): void => {
      if (price >= bound || bound <= floor || !this.#done || steps-- <= 0) return;
      const allocation = candidates[index];
      if (!allocation) {
        [best, bound] = [chosen, price];
        return;
      }
      this.#restore(allocation);
      decide(index + 1, chosen, price);
      this.#release(allocation);
      if (this.#allowed([allocation], chosen))
        decide(index + 1, [...chosen, allocation], price + this.#priceOf(allocation));
    };
    decide(0, [], 0);
    return best;
  }

  /** Each queue must still be within its allowance before the last of its allocations goes, taking the largest last. */
  #allowed(allocations: readonly Allocation[], chosen: Iterable<Allocation>): boolean {
    return allocations.every((allocation) => {
      const allowance = this.#terms.allowance?.(allocation) ?? Number.POSITIVE_INFINITY;
      if ((this.#lostByQueue.get(allocation.gang?.queue) ?? 0) + gpusOf(allocations) <= allowance)
        return true;
      const lost = [...new Set([...chosen, ...allocations])].filter(
        ({ gang }) => gang?.queue === allocation.gang?.queue,
      );
      return gpusOf(lost) - lost.reduce((most, { gpus }) => Math.max(most, gpus), 0) < allowance;
    });
  }

  #dearestFirst(allocations: Iterable<Allocation>): Allocation[] {
    return [...allocations].sort((a, b) => this.#priceOf(b) - this.#priceOf(a) || this.#terms.compare(b, a));
  }

  #releaseOnly(allocations: readonly Allocation[]): void {
    for (const allocation of this.#trial.released)
      if (!allocations.includes(allocation)) this.#restore(allocation);
    for (const allocation of allocations) this.#release(allocation);
  }

  #release(allocation: Allocation): void {
    if (this.#trial.released.has(allocation)) return;
    this.#trial.release(allocation);
    addCount(this.#lostByQueue, allocation.gang?.queue, allocation.gpus);
  }

  #restore(allocation: Allocation): void {
    this.#trial.restore(allocation);
    addCount(this.#lostByQueue, allocation.gang?.queue, -allocation.gpus);
  }
}
