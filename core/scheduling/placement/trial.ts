import {
  type Allocation,
  type Domain,
  enclosing,
  GPUS,
  type Host,
  hostsIn,
  LEAVING,
  NVLINK_RANK,
} from "../state/fleet.ts";
import { Room } from "./room.ts";
import { exclusionOf, type Shape, slotsOn, type View } from "./shape.ts";

/** Slots by node, and their running total in whole segments. */
export class SlotCounts {
  readonly #shape: Shape;
  readonly #slots = new Map<Host, number>();
  readonly #byNvlinkDomain = new Map<Domain, number>();
  #capacity = 0;

  constructor(shape: Shape) {
    this.#shape = shape;
  }

  /** Workers that have no slot; zero or less when the gang fits. */
  get missing(): number {
    return this.#shape.workers - this.#capacity;
  }

  get(host: Host): number {
    return this.#slots.get(host) ?? 0;
  }

  set(host: Host, slots: number): void {
    const gained = slots - this.get(host);
    if (gained === 0 || !host.leaf) return;
    this.#slots.set(host, slots);
    const { segment } = this.#shape;
    const domain = enclosing(host.leaf, NVLINK_RANK);
    const before = this.#byNvlinkDomain.get(domain) ?? 0;
    this.#byNvlinkDomain.set(domain, before + gained);
    this.#capacity += segment * (Math.floor((before + gained) / segment) - Math.floor(before / segment));
  }

  room(): Room {
    return new Room(this.#shape, {
      slotsOn: (host) => this.get(host),
      changedAt: () => 0,
      mostGpus: () => Number.POSITIVE_INFINITY,
    });
  }
}

/** Asks whether a gang would fit one domain if certain allocations were gone. Those that are leaving always are. */
export class Trial {
  readonly shape: Shape;
  readonly scope: Domain;
  /** The nodes that the gang may use. */
  readonly hosts: ReadonlySet<Host>;
  readonly released = new Set<Allocation>();
  readonly slotCounts: SlotCounts;
  readonly view: View;

  constructor(shape: Shape, scope: Domain, outsideReserved = false) {
    this.shape = shape;
    this.scope = scope;
    this.hosts = new Set(hostsIn(scope).filter(({ node }) => node && !exclusionOf(node, shape)));
    this.slotCounts = new SlotCounts(shape);
    this.view = {
      outsideReserved,
      gone: (allocation) => allocation.endsAt === LEAVING || this.released.has(allocation),
    };
    const gpus = shape.needs.get(GPUS) ?? 0;
    for (const host of this.hosts) if ((host.leaf?.freeGpusSoon ?? 0) >= gpus) this.#count(host);
  }

  get fits(): boolean {
    return this.slotCounts.missing <= 0;
  }

  /** The allocations on its nodes, each with the number of those nodes that it is on. */
  allocations(wanted: (allocation: Allocation) => boolean): Map<Allocation, number> {
    const found = new Map<Allocation, number>();
    for (const host of this.hosts) {
      for (const allocation of host.allocations.keys()) {
        if (allocation.endsAt !== LEAVING && wanted(allocation))
          found.set(allocation, (found.get(allocation) ?? 0) + 1);
      }
    }
    return found;
  }

  release(allocation: Allocation): void {
    this.released.add(allocation);
    this.#recount(allocation);
  }

  restore(allocation: Allocation): void {
    this.released.delete(allocation);
    this.#recount(allocation);
  }

  /** The slots that one node would gain if these were gone too. */
  gainOn(host: Host, allocations: readonly Allocation[]): number {
    for (const allocation of allocations) this.released.add(allocation);
    const slots = slotsOn(host, this.shape, this.view);
    for (const allocation of allocations) this.released.delete(allocation);
    return slots - this.slotCounts.get(host);
  }

  #recount(allocation: Allocation): void {
    const fewer = allocation.hosts.size <= this.hosts.size ? allocation.hosts.keys() : this.hosts;
    for (const host of fewer) if (this.hosts.has(host)) this.#count(host);
  }

  #count(host: Host): void {
    this.slotCounts.set(host, slotsOn(host, this.shape, this.view));
  }
}
