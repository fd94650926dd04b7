// Objects, cut down to what the console's lists show.
import type { TuttiObject } from "../../crds/kind.ts";
import type { KubeObject } from "../../crds/kubernetes/resource.ts";
import type { Lease } from "../../crds/schemas/lease.ts";
import type { Log } from "../../crds/schemas/log.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { CoordinationSession } from "../../crds/schemas/session.ts";
import type { Queue } from "../lease/queue.ts";
import type { PeerView } from "../peer/api.ts";
import type { LeaseRow, Listing, LogRow, Named, PeerRow, SessionRow } from "./views.ts";

export const LISTED = 300;
const LISTED_IN_A_ROW = 12;

export function listing<Item, Row>(
  all: readonly Item[],
  rowOf: (item: Item) => Row,
  limit = LISTED,
): Listing<Row> {
  return { items: all.slice(0, limit).map((item) => rowOf(item)), total: all.length };
}

export function named({ metadata: { namespace = "", name } }: KubeObject): Named {
  return { namespace, name };
}

export function inOrder(one: string, other: string): number {
  return one < other ? -1 : Number(one > other);
}

export function byKey({ metadata: one }: KubeObject, { metadata: other }: KubeObject): number {
  return inOrder(one.namespace ?? "", other.namespace ?? "") || inOrder(one.name, other.name);
}

export function newestFirst(one: KubeObject, other: KubeObject): number {
  return inOrder(other.metadata.creationTimestamp, one.metadata.creationTimestamp) || byKey(one, other);
}

function troubleOf({ status }: TuttiObject): LogRow["trouble"] {
  const ready = status.conditions.find(({ type }) => type === "Ready");
  return ready && ready.status !== "True" ? { reason: ready.reason, message: ready.message } : undefined;
}

export function sessionRow(session: CoordinationSession): SessionRow {
  const { type, topic, subject } = session.spec;
  const { phase, outcome, message, deadline } = session.status;
  const createdAt = session.metadata.creationTimestamp;
  return { ...named(session), type, topic, subject, phase, outcome, message, deadline, createdAt };
}

export function logRow(log: Log): LogRow {
  const { entries, bytes, verifierKey, epoch } = log.status;
  return {
    ...named(log),
    trouble: troubleOf(log),
    entries,
    bytes,
    verifierKey,
    epoch,
    source: log.spec.source?.log,
  };
}

export function leaseRow(lease: Lease, { holders, waiters }: Queue): LeaseRow {
  return {
    ...named(lease),
    trouble: troubleOf(lease),
    mode: lease.spec.mode,
    capacity: lease.status.license?.capacity ?? lease.spec.capacity,
    holders: listing(holders, ({ holder, token, since }) => ({ holder, token, since }), LISTED_IN_A_ROW),
    waiters: listing(waiters, ({ holder }) => holder, LISTED_IN_A_ROW),
  };
}

export function peerRow(peer: Peer, { role, project, capabilities, online, since }: PeerView): PeerRow {
  return { ...named(peer), trouble: troubleOf(peer), role, project, capabilities, online, since };
}
