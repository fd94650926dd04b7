import { isDeepStrictEqual } from "node:util";
import { LEVELS } from "../../../crds/schemas/gpujob.ts";
import { firstIndex } from "../../lib/collections.ts";
import type { Demand, FleetNode, Gang, HostPort } from "../types.ts";

/** The name under which GPUs are counted beside other resources. No Kubernetes resource can have it. */
export const GPUS = "#gpus";
const NODE_RANK = 0;
export const NVLINK_RANK = 1;
export const POOL_RANK = LEVELS.length;

export interface Footprint {
  readonly needs: ReadonlyMap<string, number>;
  readonly ports: readonly HostPort[];
}

/** Room taken on nodes: by a gang's workers, by someone else's pod, or on behalf of a preemptor. */
export interface Allocation extends Footprint {
  readonly kind: "gang" | "pod" | "hold";
  readonly gang?: Gang;
  /** Pods on each node. */
  readonly hosts: ReadonlyMap<Host, number>;
  readonly gpus: number;
  /** `LEAVING` once it is on its way out; Infinity when nothing limits it. */
  readonly endsAt: number;
}
export const LEAVING = -1;

/** The part of a node's free room that a reservation keeps from later jobs. */
export interface ReservedRoom extends Footprint {
  /** The same, of what will be free once the leaving allocations are gone. */
  readonly needsSoon: ReadonlyMap<string, number>;
}

export function footprintOf({ gpus, resources, hostPorts }: Demand): Footprint {
  const needs = Object.entries({ [GPUS]: gpus, pods: 1, ...resources });
  return { needs: new Map(needs.filter(([, amount]) => amount > 0)), ports: hostPorts };
}

/** A node's accounts. It outlives the Node for as long as something is still allocated on it. */
export class Host {
  readonly name: string;
  readonly allocations = new Map<Allocation, number>();
  node: FleetNode | undefined;
  leaf: Domain | undefined;
  free = new Map<string, number>();
  leavingGpus = 0;
  reserved: ReservedRoom | undefined;

  constructor(name: string) {
    this.name = name;
  }
}

/**
 * A vertex of one GPU model's tree: pool, zone, block, NVLink domain, node. A level that a node has no label for is
 * skipped, which makes whatever is below it a domain of its own at that level.
 */
export class Domain {
  readonly name: string;
  /** An index into `LEVELS`, or `POOL_RANK`. */
  readonly rank: number;
  readonly parent: Domain | undefined;
  readonly sortKey: string;
  /** In natural order, so that rack-2 comes before rack-10. */
  readonly children: Domain[] = [];
  host: Host | undefined;
  /** On nodes that take pods. */
  freeGpus = 0;
  /** The same, once the leaving allocations are gone. */
  freeGpusSoon = 0;
  // Readings of the fleet's clock, which tell caches whether anything below has changed.
  equippedAt = 0;
  changedAt = 0;
  reservedAt = 0;

  constructor(name: string, rank: number, parent?: Domain) {
    this.name = name;
    this.rank = rank;
    this.parent = parent;
    this.sortKey = `${name.replace(/\d+/g, (digits) => digits.padStart(12, "0"))} ${name} ${rank}`;
  }
}

/** All nodes of one GPU model, which is its name. */
export type Pool = Domain;

/** The largest domains at or below `rank` that make up `domain`. */
export function domainsAt(domain: Domain, rank: number, found: Domain[] = []): Domain[] {
  if (domain.rank <= rank) found.push(domain);
  else for (const child of domain.children) domainsAt(child, rank, found);
  return found;
}

/** The largest domain at or below `rank` that contains `domain`. */
export function enclosing(domain: Domain, rank: number): Domain {
  return domain.parent && domain.parent.rank <= rank ? enclosing(domain.parent, rank) : domain;
}

export function hostsIn(domain: Domain, found: Host[] = []): Host[] {
  if (domain.host) found.push(domain.host);
  for (const child of domain.children) hostsIn(child, found);
  return found;
}

/** The nodes, their topology, and what is allocated on each. */
export class Fleet {
  readonly hosts = new Map<string, Host>();
  readonly pools = new Map<string, Pool>();
  #clock = 0;
  /** When a GPU node was last added, changed or removed. */
  equippedAt = 0;
  /** When a domain was last removed. */
  prunedAt = 0;
  /** When an allocation was last removed. */
  freedAt = 0;

  /** Says whether anything changed that a gang could notice. */
  setNode(name: string, node: FleetNode | undefined): boolean {
    const before = this.hosts.get(name)?.node;
    if (isDeepStrictEqual(before, node)) return false;
    const host = this.host(name);
    const moved =
      before?.gpu?.model !== node?.gpu?.model || !isDeepStrictEqual(before?.domains, node?.domains);
    host.node = node;
    recount(host);
    if (moved) this.#move(host);
    this.#touch(host, true);
    this.#forgetIfUnused(host);
    return Boolean(before?.gpu ?? node?.gpu);
  }

  host(name: string): Host {
    const host = this.hosts.get(name) ?? new Host(name);
    this.hosts.set(name, host);
    return host;
  }

  add(allocation: Allocation): void {
    for (const [host, pods] of allocation.hosts) {
      host.allocations.set(allocation, pods);
      charge(host, allocation, pods);
      this.#touch(host);
    }
  }

  remove(allocation: Allocation): void {
    for (const [host, pods] of allocation.hosts) {
      host.allocations.delete(allocation);
      // Anyone can bind a pod that asks for 1E of CPU, and taking that back would not undo the rounding.
      if (isExact(host, allocation)) charge(host, allocation, -pods);
      else recount(host);
      this.#touch(host);
      this.#forgetIfUnused(host);
    }
    this.freedAt = this.#clock;
  }

  setReserved(host: Host, reserved: ReservedRoom | undefined): void {
    host.reserved = reserved;
    const now = ++this.#clock;
    for (let domain = host.leaf; domain; domain = domain.parent) domain.reservedAt = now;
  }

  #touch(host: Host, equipped = false): void {
    const usable = host.node?.ready && !host.node.cordoned;
    const free = usable ? (host.free.get(GPUS) ?? 0) : Number.NEGATIVE_INFINITY;
    if (host.leaf) this.#update(host.leaf, Math.max(0, free), Math.max(0, free + host.leavingGpus), equipped);
  }

  #update(leaf: Domain, freeGpus: number, freeGpusSoon: number, equipped: boolean): void {
    const now = ++this.#clock;
    const gained = freeGpus - leaf.freeGpus;
    const gainedSoon = freeGpusSoon - leaf.freeGpusSoon;
    if (equipped) this.equippedAt = now;
    for (let domain: Domain | undefined = leaf; domain; domain = domain.parent) {
      domain.freeGpus += gained;
      domain.freeGpusSoon += gainedSoon;
      domain.changedAt = now;
      if (equipped) domain.equippedAt = now;
    }
  }

  #move(host: Host): void {
    if (host.leaf) this.#prune(host.leaf);
    host.leaf = undefined;
    if (!host.node?.gpu) return;
    const { gpu, domains } = host.node;
    let parent = this.pools.get(gpu.model) ?? new Domain(gpu.model, POOL_RANK);
    this.pools.set(gpu.model, parent);
    for (const level of ["zone", "block", "nvlink-domain"] as const) {
      const name = domains[level];
      if (name) parent = childOf(parent, name, LEVELS.indexOf(level));
    }
    host.leaf = childOf(parent, host.name, NODE_RANK);
    host.leaf.host = host;
  }

  #prune(leaf: Domain): void {
    this.#update(leaf, 0, 0, true);
    this.prunedAt = this.#clock;
    for (let empty: Domain | undefined = leaf; empty?.children.length === 0; empty = empty.parent) {
      if (empty.parent) empty.parent.children.splice(empty.parent.children.indexOf(empty), 1);
      else this.pools.delete(empty.name);
    }
  }

  #forgetIfUnused(host: Host): void {
    if (!host.node && host.allocations.size === 0) this.hosts.delete(host.name);
  }
}

function charge(host: Host, allocation: Allocation, pods: number): void {
  if (allocation.endsAt === LEAVING) host.leavingGpus += pods * (allocation.needs.get(GPUS) ?? 0);
  for (const [name, amount] of allocation.needs)
    host.free.set(name, (host.free.get(name) ?? 0) - amount * pods);
}

function isExact({ free }: Host, { needs }: Allocation): boolean {
  return needs.keys().every((name) => Number.isSafeInteger(free.get(name)));
}

function recount(host: Host): void {
  const { node, allocations } = host;
  host.leavingGpus = 0;
  host.free = new Map(node ? [[GPUS, node.gpus], ...Object.entries(node.resources)] : []);
  for (const [allocation, pods] of allocations) charge(host, allocation, pods);
}

function childOf(parent: Domain, name: string, rank: number): Domain {
  const child = new Domain(name, rank, parent);
  const index = firstIndex(parent.children, (other) => other.sortKey >= child.sortKey);
  const existing = parent.children[index];
  if (existing?.sortKey === child.sortKey) return existing;
  parent.children.splice(index, 0, child);
  return child;
}
