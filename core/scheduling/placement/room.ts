import { LRUCache } from "lru-cache";
import {
  type Allocation,
  type Domain,
  domainsAt,
  type Fleet,
  type Host,
  LEAVING,
  NVLINK_RANK,
} from "../state/fleet.ts";
import { exclusionOf, mismatchOf, type Shape, slotsOn, type View } from "./shape.ts";

export const isLeaving = (allocation: Allocation): boolean => allocation.endsAt === LEAVING;
/** Other people's pods may stay for ever; all else ends some day. */
export const endsSomeDay = (allocation: Allocation): boolean =>
  allocation.kind !== "pod" || isLeaving(allocation);

export const VIEWS = {
  now: {},
  unreserved: { outsideReserved: true },
  soon: { gone: isLeaving },
  soonUnreserved: { gone: isLeaving, outsideReserved: true },
  drained: { gone: endsSomeDay },
  ideal: { gone: () => true, repaired: true },
} as const satisfies Record<string, View>;
export type ViewName = keyof typeof VIEWS;

/** A domain that can take the whole gang, and over how many domains of the preferred level. */
export interface Fit {
  readonly domain: Domain;
  readonly spread: number;
}

/** Where a room gets its numbers. */
export interface Counter {
  slotsOn(host: Host): number;
  changedAt(domain: Domain): number;
  /** No more GPUs than this are to be had in the domain, which spares counting in most. */
  mostGpus(domain: Domain): number;
}

/** Each is null until somebody asks. */
interface Entry {
  at: number;
  capacity: number | null;
  fit: Fit | undefined | null;
}

/** How many workers of one shape each domain can take. Only what changed since the last question is counted again. */
export class Room {
  readonly shape: Shape;
  readonly #counter: Counter;
  readonly #entries = new Map<Domain, Entry>();

  constructor(shape: Shape, counter: Counter) {
    this.shape = shape;
    this.#counter = counter;
  }

  /** In whole segments, from the NVLink domain up. */
  capacity(domain: Domain): number {
    if (this.#counter.mostGpus(domain) * this.shape.workers < this.shape.gpus) return 0;
    const entry = this.#entry(domain);
    if (entry.capacity !== null) return entry.capacity;
    let capacity = domain.host ? this.#counter.slotsOn(domain.host) : 0;
    for (const child of domain.children) capacity += this.capacity(child);
    if (domain.parent?.rank !== NVLINK_RANK) capacity -= capacity % this.shape.segment;
    entry.capacity = capacity;
    return capacity;
  }

  /** Stops counting as soon as the answer is known. */
  fits(domain: Domain): boolean {
    if (this.#counter.mostGpus(domain) < this.shape.gpus) return false;
    if (domain.rank > this.shape.requiredRank) return domain.children.some((child) => this.fits(child));
    return this.#capacityUpTo(domain, this.shape.workers) >= this.shape.workers;
  }

  /** The least spread, then the innermost level, then the fullest domain: what stays free stays in one piece. */
  bestFit(domain: Domain): Fit | undefined {
    if (this.#counter.mostGpus(domain) < this.shape.gpus) return undefined;
    const entry = this.#entry(domain);
    if (entry.fit === null) entry.fit = this.#findFit(domain);
    return entry.fit;
  }

  #capacityUpTo(domain: Domain, enough: number): number {
    if (domain.rank <= NVLINK_RANK) return this.capacity(domain);
    let capacity = 0;
    for (const child of domain.children) {
      capacity += this.#capacityUpTo(child, enough - capacity);
      if (capacity >= enough) break;
    }
    return capacity;
  }

  #findFit(domain: Domain): Fit | undefined {
    let best: Fit | undefined;
    for (const child of domain.children) {
      const fit = this.bestFit(child);
      if (fit && (!best || compareFits(fit, best) < 0)) best = fit;
    }
    const { requiredRank, workers } = this.shape;
    if (domain.rank > requiredRank || best?.spread === 1 || this.capacity(domain) < workers) return best;
    const spread = this.#spreadIn(domain);
    return best && best.spread <= spread ? best : { domain, spread };
  }

  #spreadIn(domain: Domain): number {
    const { preferredRank, workers } = this.shape;
    if (domain.rank <= preferredRank) return 1;
    const capacities = domainsAt(domain, preferredRank).map((part) => this.capacity(part));
    capacities.sort((a, b) => a - b);
    let spread = 0;
    for (let missing = workers; missing > 0; spread++) missing -= capacities.pop() ?? missing;
    return spread;
  }

  #entry(domain: Domain): Entry {
    const at = this.#counter.changedAt(domain);
    const known = this.#entries.get(domain);
    if (known?.at === at) return known;
    // Reused, since a cached entry is old and replacing it would keep the collector busy.
    const entry = known ?? { at, capacity: null, fit: null };
    entry.at = at;
    entry.capacity = null;
    entry.fit = null;
    if (!known) this.#entries.set(domain, entry);
    return entry;
  }
}

function compareFits(a: Fit, b: Fit): number {
  return a.spread - b.spread || a.domain.rank - b.domain.rank || fullerFirst(a.domain, b.domain);
}

export function fullerFirst(a: Domain | undefined, b: Domain | undefined): number {
  if (!a || !b || a === b) return 0;
  return a.freeGpus - b.freeGpus || fullerFirst(a.parent, b.parent);
}

const CACHED_SHAPES = 32;

/** The rooms of the shapes last asked about. */
export class Rooms {
  readonly #fleet: Fleet;
  readonly #cache = new LRUCache<string, Partial<Record<ViewName, Room>>>({ max: CACHED_SHAPES });
  #prunedAt = 0;

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
  }

  of(shape: Shape, view: ViewName): Room {
    if (this.#prunedAt !== this.#fleet.prunedAt) this.#cache.clear();
    this.#prunedAt = this.#fleet.prunedAt;
    let rooms = this.#cache.get(shape.key);
    if (!rooms) {
      rooms = {};
      this.#cache.set(shape.key, rooms);
    }
    rooms[view] ??= liveRoom(shape, VIEWS[view]);
    return rooms[view];
  }
}

export function liveRoom(shape: Shape, view: View): Room {
  const { gone, outsideReserved, repaired } = view;
  const barred = repaired ? mismatchOf : exclusionOf;
  return new Room(shape, {
    slotsOn(host) {
      const slots = slotsOn(host, shape, view);
      return slots > 0 && host.node && !barred(host.node, shape) ? slots : 0;
    },
    changedAt({ equippedAt, changedAt, reservedAt }) {
      if (repaired) return equippedAt;
      return outsideReserved ? Math.max(changedAt, reservedAt) : changedAt;
    },
    mostGpus(domain) {
      if (!gone) return domain.freeGpus;
      return gone === isLeaving ? domain.freeGpusSoon : Number.POSITIVE_INFINITY;
    },
  });
}
