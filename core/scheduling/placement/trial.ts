import {
  type Claim,
  type Domain,
  enclosing,
  GPUS,
  type Host,
  hostsIn,
  LEAVING,
  NVLINK_RANK,
} from "../state/fleet.ts";
import { Room } from "./room.ts";
import { exclusionOf, type Outlook, type Shape, slotsOn } from "./shape.ts";

/** Slots by node, and their running total in whole segments. */
export class Tally {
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

/** Asks whether a gang would fit one domain if certain claims were gone. Those that are leaving always are. */
export class Trial {
  readonly shape: Shape;
  readonly scope: Domain;
  /** The nodes that the gang may use. */
  readonly hosts: ReadonlySet<Host>;
  readonly released = new Set<Claim>();
  readonly tally: Tally;
  readonly outlook: Outlook;

  constructor(shape: Shape, scope: Domain, fenced = false) {
    this.shape = shape;
    this.scope = scope;
    this.hosts = new Set(hostsIn(scope).filter(({ node }) => node && !exclusionOf(node, shape)));
    this.tally = new Tally(shape);
    this.outlook = { fenced, gone: (claim) => claim.endsAt === LEAVING || this.released.has(claim) };
    const gpus = shape.needs.get(GPUS) ?? 0;
    for (const host of this.hosts) if ((host.leaf?.freeGpusSoon ?? 0) >= gpus) this.#count(host);
  }

  get fits(): boolean {
    return this.tally.missing <= 0;
  }

  /** The claims on its nodes, each with the number of those nodes that it is on. */
  claims(wanted: (claim: Claim) => boolean): Map<Claim, number> {
    const found = new Map<Claim, number>();
    for (const host of this.hosts) {
      for (const claim of host.claims.keys()) {
        if (claim.endsAt !== LEAVING && wanted(claim)) found.set(claim, (found.get(claim) ?? 0) + 1);
      }
    }
    return found;
  }

  release(claim: Claim): void {
    this.released.add(claim);
    this.#recount(claim);
  }

  restore(claim: Claim): void {
    this.released.delete(claim);
    this.#recount(claim);
  }

  /** The slots that one node would gain if these were gone too. */
  gainOn(host: Host, claims: readonly Claim[]): number {
    for (const claim of claims) this.released.add(claim);
    const slots = slotsOn(host, this.shape, this.outlook);
    for (const claim of claims) this.released.delete(claim);
    return slots - this.tally.get(host);
  }

  #recount(claim: Claim): void {
    const fewer = claim.hosts.size <= this.hosts.size ? claim.hosts.keys() : this.hosts;
    for (const host of fewer) if (this.hosts.has(host)) this.#count(host);
  }

  #count(host: Host): void {
    this.tally.set(host, slotsOn(host, this.shape, this.outlook));
  }
}
