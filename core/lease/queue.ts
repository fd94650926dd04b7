// Who holds and who waits for a Lease, and whose turn it is.

/** Who asks. Grants to a `Client` expire; the others last until a controller withdraws them. */
export interface Claimant {
  /** One for each request: random, a job's UID, or a claim's holder. */
  id: string;
  kind: "Client" | "Claim" | "GpuJob";
  /** The name that people see. */
  holder: string;
  /** The user who may renew and release. */
  owner: string;
}

export interface Waiter extends Claimant {
  /** Orders the waiters of all Leases in one line, so two who want the same Leases cannot block each other. */
  arrival: number;
}

export interface Grant extends Claimant {
  token: string;
  since: string;
  leaseUid: string;
  ttlSeconds?: number;
}

/** What the latest grant left behind. */
export interface Head {
  token: string;
  /** At a barrier, those who arrived up to here belong to a complete round. */
  passedThrough: number;
}

/** One Lease at one moment. Never changed in place. */
export interface Queue {
  head: Head;
  holders: readonly Grant[];
  /** In order of arrival. */
  waiters: readonly Waiter[];
}

/** What a Lease object allows now. */
export interface Terms {
  uid: string;
  mode: "Lock" | "Barrier";
  capacity: number;
  ttlSeconds: number;
  /** The holders in `spec.claims`. */
  claims?: string[] | undefined;
  /** Why nothing is granted or renewed. */
  closed?: string;
}

export type Move = "Enter" | "Join" | "Wait" | "Hold";

/** Owns the grants of claims and jobs, so that no user does. */
export const OPERATOR = "tutti.dev/operator";

export const FIRST_HEAD: Head = { token: "0", passedThrough: 0 };

/** What a claimant does next about Leases that it wants all or none of. */
export function nextMove(leases: readonly { queue: Queue; terms: Terms }[], claimant: Claimant): Move {
  if (leases.some(({ queue }) => indexOf(queue).holders.has(claimant.id))) return "Hold";
  if (leases.every(({ queue, terms }) => admits(queue, terms, claimant))) return "Enter";
  return isInLine(leases, claimant) ||
    leases.some(({ queue, terms }) => claimsOnTheirWay(queue, terms, claimant) > 0)
    ? "Wait"
    : "Join";
}

export function isInLine(leases: readonly { queue: Queue }[], claimant: Claimant): boolean {
  return leases.every(({ queue }) => placeOf(queue, claimant) !== undefined);
}

export function claimantOfClaim(holder: string): Claimant {
  return { id: `claim:${holder}`, kind: "Claim", holder, owner: OPERATOR };
}

/** The only waiters whom a change of the queue could let in. */
export function contendersOf({ waiters }: Queue, terms: Terms | undefined): readonly Waiter[] {
  return terms?.mode === "Lock" ? waiters.slice(0, terms.capacity) : waiters;
}

/** How many will be served before a claimant. */
export function countAhead(queue: Queue, terms: Terms, claimant: Claimant): number {
  return placeOf(queue, claimant) ?? queue.waiters.length + claimsOnTheirWay(queue, terms, claimant);
}

/** A claim counts from when it is listed: no newcomer slips in before the controller has put it in line. */
function claimsOnTheirWay(queue: Queue, { claims = [] }: Terms, { kind }: Claimant): number {
  if (kind === "Claim") return 0;
  const { holders, places } = indexOf(queue);
  return claims.map(claimantOfClaim).filter(({ id }) => !holders.has(id) && !places.has(id)).length;
}

/** Counted from 0, if the claimant stands in line. */
export function placeOf(queue: Queue, { id }: Claimant): number | undefined {
  return indexOf(queue).places.get(id);
}

/** All of one kind who hold or wait. */
export function claimantsOf({ holders, waiters }: Queue, kind: Claimant["kind"]): Claimant[] {
  return [...holders, ...waiters].filter((claimant) => claimant.kind === kind);
}

/** The head once a claimant has entered. */
export function headAfter(queue: Queue, terms: Terms, claimant: Claimant, nowMs: number): Head {
  const { passedThrough } = queue.head;
  const token = nextToken(queue.head.token, nowMs);
  if (terms.mode === "Lock" || hasPassed(queue, claimant)) return { token, passedThrough };
  const last = indexOf(queue).arrivals()[terms.capacity - 1] ?? queue.waiters.at(-1);
  return { token, passedThrough: Math.max(passedThrough, last?.arrival ?? 0) };
}

/** The counter orders tokens while etcd keeps its data. The clock keeps them growing when it is restored or lost. */
export function nextToken(last: string, nowMs: number): string {
  const counted = BigInt(last) + 1n;
  const microseconds = BigInt(Math.floor(nowMs)) * 1000n;
  return String(counted > microseconds ? counted : microseconds);
}

/** Free places of a lock, or the arrivals that a barrier still lacks. */
export function available(queue: Queue, { mode, capacity, closed }: Terms): number {
  if (closed) return 0;
  return Math.max(0, capacity - (mode === "Lock" ? queue.holders : indexOf(queue).arrivals()).length);
}

function admits(queue: Queue, terms: Terms, claimant: Claimant): boolean {
  if (terms.mode === "Lock") return countAhead(queue, terms, claimant) < available(queue, terms);
  const place = placeOf(queue, claimant);
  if (hasPassed(queue, claimant)) return true;
  const arrivals = indexOf(queue).arrivals();
  if (place === undefined) {
    return (
      arrivals.length === terms.capacity - 1 && !arrivals.some((other) => party(other) === party(claimant))
    );
  }
  return (queue.waiters[place]?.arrival ?? 0) <= (arrivals[terms.capacity - 1]?.arrival ?? -1);
}

function hasPassed(queue: Queue, claimant: Claimant): boolean {
  const waiter = queue.waiters[placeOf(queue, claimant) ?? -1];
  return waiter !== undefined && waiter.arrival <= queue.head.passedThrough;
}

/** A party that asks again, after a lost connection, has still arrived only once. */
function party({ owner, holder }: Claimant): string {
  return JSON.stringify([owner, holder]);
}

interface Index {
  holders: Set<string>;
  places: Map<string, number>;
  /** The first arrival of each party in a barrier's open round. */
  arrivals(): Waiter[];
}

// Many waiters may look at one change, so the work of a look is shared.
const indexes = new WeakMap<Queue, Index>();

function indexOf(queue: Queue): Index {
  let arrivals: Waiter[] | undefined;
  const index = indexes.get(queue) ?? {
    holders: new Set(queue.holders.map(({ id }) => id)),
    places: new Map(queue.waiters.map(({ id }, place) => [id, place])),
    arrivals: () => (arrivals ??= openRound(queue)),
  };
  indexes.set(queue, index);
  return index;
}

function openRound({ waiters, head }: Queue): Waiter[] {
  const open = waiters.filter(({ arrival }) => arrival > head.passedThrough);
  return [...Map.groupBy(open, party).values()].flatMap((same) => same.slice(0, 1));
}
