import { LRUCache } from "lru-cache";
import { type Claim, type Domain, domainsAt, type Fleet, type Host, LEAVING, NVLINK_RANK } from "./fleet.ts";
import { exclusionOf, mismatchOf, type Outlook, type Shape, slotsOn } from "./shape.ts";

export const isLeaving = (claim: Claim): boolean => claim.endsAt === LEAVING;
/** Other people's pods may stay for ever; all else ends some day. */
export const isMortal = (claim: Claim): boolean => claim.kind !== "pod" || isLeaving(claim);

export const OUTLOOKS = {
  now: {},
  unreserved: { fenced: true },
  soon: { gone: isLeaving },
  soonUnreserved: { gone: isLeaving, fenced: true },
  drained: { gone: isMortal },
  ideal: { gone: () => true, repaired: true },
} as const satisfies Record<string, Outlook>;
export type OutlookName = keyof typeof OUTLOOKS;

/** A domain that can take the whole gang, and over how many domains of the preferred level. */
export interface Fit {
  readonly domain: Domain;
  readonly spread: number;
}

interface Entry {
  at: number;
  capacity: number;
  /** Null until somebody asks. */
  fit: Fit | undefined | null;
}

/** How many workers of one shape each domain can take. Only what changed since the last question is counted again. */
export class Room {
  readonly shape: Shape;
  readonly #slotsOn: (host: Host) => number;
  readonly #changedAt: (domain: Domain) => number;
  readonly #entries = new Map<Domain, Entry>();

  constructor(shape: Shape, slots: (host: Host) => number, changedAt = (_: Domain): number => 0) {
    this.shape = shape;
    this.#slotsOn = slots;
    this.#changedAt = changedAt;
  }

  /** In whole segments, from the NVLink domain up. */
  capacity(domain: Domain): number {
    return this.#entry(domain).capacity;
  }

  /** The least spread, then the innermost level, then the fullest domain: what stays free stays in one piece. */
  bestFit(domain: Domain): Fit | undefined {
    const entry = this.#entry(domain);
    if (entry.fit === null)
      entry.fit = entry.capacity < this.shape.workers ? undefined : this.#findFit(domain);
    return entry.fit;
  }

  #findFit(domain: Domain): Fit | undefined {
    let best: Fit | undefined;
    for (const child of domain.children) {
      const fit = this.bestFit(child);
      if (fit && (!best || compareFits(fit, best) < 0)) best = fit;
    }
    if (domain.rank > this.shape.requiredRank || best?.spread === 1) return best;
    const spread = this.#spreadIn(domain);
    return best && best.spread <= spread ? best : { domain, spread };
  }

  #spreadIn(domain: Domain): number {
    const capacities = domainsAt(domain, this.shape.preferredRank).map((part) => this.capacity(part));
    let missing = this.shape.workers;
    return (
      capacities
        .sort((a, b) => b - a)
        .findIndex((capacity) => {
          missing -= capacity;
          return missing <= 0;
        }) + 1
    );
  }

  #entry(domain: Domain): Entry {
    const at = this.#changedAt(domain);
    const known = this.#entries.get(domain);
    if (known?.at === at) return known;
    let capacity = domain.host ? this.#slotsOn(domain.host) : 0;
    for (const child of domain.children) capacity += this.capacity(child);
    if (domain.parent?.rank !== NVLINK_RANK) capacity -= capacity % this.shape.segment;
    const entry = { at, capacity, fit: null };
    this.#entries.set(domain, entry);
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
  readonly #cache = new LRUCache<string, Partial<Record<OutlookName, Room>>>({ max: CACHED_SHAPES });
  #prunedAt = 0;

  constructor(fleet: Fleet) {
    this.#fleet = fleet;
  }

  of(shape: Shape, outlook: OutlookName): Room {
    if (this.#prunedAt !== this.#fleet.prunedAt) this.#cache.clear();
    this.#prunedAt = this.#fleet.prunedAt;
    let rooms = this.#cache.get(shape.key);
    if (!rooms) {
      rooms = {};
      this.#cache.set(shape.key, rooms);
    }
    rooms[outlook] ??= liveRoom(shape, OUTLOOKS[outlook]);
    return rooms[outlook];
  }
}

export function liveRoom(shape: Shape, outlook: Outlook): Room {
  const barred = outlook.repaired ? mismatchOf : exclusionOf;
  const slots = (host: Host): number => {
    const count = slotsOn(host, shape, outlook);
    return count > 0 && host.node && !barred(host.node, shape) ? count : 0;
  };
  if (outlook.repaired) return new Room(shape, slots, (domain) => domain.equippedAt);
  if (outlook.fenced) return new Room(shape, slots, (domain) => Math.max(domain.changedAt, domain.fencedAt));
  return new Room(shape, slots, (domain) => domain.changedAt);
}
