import { addCount, firstIndex } from "../../lib/collections.ts";
import { type Domain, domainsAt, enclosing, type Host, NVLINK_RANK, POOL_RANK } from "../state/fleet.ts";
import { fullerFirst, type Room } from "./room.ts";

/**
 * A node for each rank within `scope`, or undefined when the gang does not fit there. Ranks keep their `previous`
 * nodes where that costs no topology.
 */
export function place(
  room: Room,
  scope: Domain,
  previous?: readonly (Host | undefined)[],
): Host[] | undefined {
  const fit = room.bestFit(scope);
  if (!fit) return undefined;
  const repaired = previous?.length === room.shape.workers && new RankRepair(room, scope).of(previous);
  if (repaired && spreadOf(repaired, room.shape.preferredRank) <= fit.spread) return repaired;
  return fill(room, fit.domain, room.shape.workers, []);
}

export function spreadOf(hosts: readonly Host[], rank: number): number {
  return new Set(hosts.map((host) => host.leaf && enclosing(host.leaf, rank))).size;
}

/** The multi-node NVLink domains in use, in rank order. */
export function nvlinkDomainsOf(hosts: readonly Host[]): string[] {
  return [...new Set(hosts.flatMap((host) => host.node?.domains["nvlink-domain"] ?? []))];
}

/** Takes the roomiest parts whole and the tightest one for the rest, then numbers the ranks in the tree's order. */
function fill(room: Room, domain: Domain, workers: number, ranks: Host[]): Host[] {
  if (domain.host) {
    for (let count = 0; count < workers; count++) ranks.push(domain.host);
    return ranks;
  }
  const { preferredRank } = room.shape;
  const parts = (domain.rank > preferredRank ? domainsAt(domain, preferredRank) : domain.children)
    .map((part) => ({ part, capacity: room.capacity(part), share: 0 }))
    .filter(({ capacity }) => capacity > 0);
  const unused = parts.toSorted((a, b) => b.capacity - a.capacity || fullerFirst(a.part, b.part));
  let missing = workers;
  for (const [index, roomiest] of unused.entries()) {
    if (roomiest.capacity >= missing) {
      const enough = unused.slice(
        index,
        firstIndex(unused, ({ capacity }) => capacity < missing),
      );
      enough.reduce((a, b) => (fullerFirst(b.part, a.part) < 0 ? b : a)).share = missing;
      break;
    }
    roomiest.share = roomiest.capacity;
    missing -= roomiest.capacity;
  }
  for (const { part, share } of parts) if (share > 0) fill(room, part, share, ranks);
  return ranks;
}

/** Past this many lost ranks, little is gained by keeping the others. */
const MOST_LOST_RANKS = 64;

/** Keeps the ranks that can stay, and finds the others the nearest room. */
class RankRepair {
  readonly #room: Room;
  readonly #pool: Domain;
  readonly #taken = new Map<Domain, number>();

  constructor(room: Room, scope: Domain) {
    this.#room = room;
    this.#pool = enclosing(scope, POOL_RANK);
  }

  of(previous: readonly (Host | undefined)[]): Host[] | undefined {
    const { segment, requiredRank } = this.#room.shape;
    const ranks = previous.map((host) => this.#keep(host?.leaf));
    const survivors = ranks.filter((leaf) => leaf !== undefined);
    const [anchor] = survivors;
    if (!anchor || ranks.length - survivors.length > MOST_LOST_RANKS) return undefined;
    const hosts: Host[] = [];
    for (let start = 0; start < ranks.length; start += segment) {
      const repaired = this.#repairSegment(ranks.slice(start, start + segment), hosts.at(-1)?.leaf ?? anchor);
      if (!repaired) return undefined;
      hosts.push(...repaired.flatMap((leaf) => leaf.host ?? []));
    }
    return spreadOf(hosts, requiredRank) === 1 ? hosts : undefined;
  }

  #keep(leaf: Domain | undefined): Domain | undefined {
    if (!leaf || enclosing(leaf, POOL_RANK) !== this.#pool || this.#left(leaf) < 1) return undefined;
    this.#take(leaf, 1);
    return leaf;
  }

  #repairSegment(ranks: (Domain | undefined)[], neighbour: Domain): Domain[] | undefined {
    const kept = ranks.filter((leaf) => leaf !== undefined);
    const [home, ...elsewhere] = new Set(kept.map((leaf) => enclosing(leaf, NVLINK_RANK)));
    if (home && elsewhere.length === 0 && this.#left(home) >= ranks.length - kept.length) {
      return ranks.map((leaf) => leaf ?? this.#takeOneIn(home));
    }
    for (const leaf of kept) this.#take(leaf, -1);
    const nearest = this.#nearest(neighbour, ranks.length);
    return nearest && ranks.map(() => this.#takeOneIn(nearest));
  }

  #nearest(around: Domain | undefined, workers: number): Domain | undefined {
    if (!around || around.rank > this.#room.shape.requiredRank) return undefined;
    const roomy = domainsAt(around, NVLINK_RANK).filter((domain) => this.#left(domain) >= workers);
    return roomy.sort(fullerFirst)[0] ?? this.#nearest(around.parent, workers);
  }

  #takeOneIn(domain: Domain): Domain {
    const leaf = domain.children.filter((child) => this.#left(child) > 0).sort(fullerFirst)[0] ?? domain;
    this.#take(leaf, 1);
    return leaf;
  }

  /** Of a node or an NVLink domain. */
  #left(domain: Domain): number {
    return this.#room.capacity(domain) - (this.#taken.get(domain) ?? 0);
  }

  #take(leaf: Domain, workers: number): void {
    addCount(this.#taken, leaf, workers);
    if (leaf.parent?.rank === NVLINK_RANK) addCount(this.#taken, leaf.parent, workers);
  }
}
