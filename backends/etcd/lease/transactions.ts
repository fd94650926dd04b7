// The two conditional writes on Leases: to take them, and to stand in line for them.
import { MAX_WAITERS } from "../../../core/lease/limits.ts";
import { type Claimant, type Grant, headAfter, placeOf, type Terms } from "../../../core/lease/queue.ts";
import { LeaseRefusal } from "../../../core/lease/refusal.ts";
import type { Etcd } from "../client.ts";
import { encodeRecord } from "../records.ts";
import { nothingAfter, present, put, remove, unchanged } from "../transaction.ts";
import { keys, type LeaseName, type StoredQueue } from "./layout.ts";

/** One Lease as a claimant last saw it. */
export interface LeaseView {
  lease: LeaseName;
  queue: StoredQueue;
  terms: Terms;
}

/**
 * Takes every Lease in one transaction, which fails if one was granted since it was seen, or if the claimant
 * lost its place or would overtake a newcomer. Grants without a timer never expire.
 */
export async function enter(
  etcd: Etcd,
  views: LeaseView[],
  claimant: Claimant,
  timerIds: string[] = [],
): Promise<Grant[] | undefined> {
  const now = Date.now();
  const steps = views.map(({ lease, queue, terms }, index) => {
    const head = headAfter(queue, terms, claimant, now);
    const timerId = timerIds[index];
    const grant: Grant = {
      ...claimant,
      token: head.token,
      since: new Date(now).toISOString(),
      leaseUid: terms.uid,
      ttlSeconds: timerId ? terms.ttlSeconds : undefined,
    };
    const waiter = keys.waiter(lease, claimant.id);
    const arrival = queue.waiters[placeOf(queue, claimant) ?? -1]?.arrival;
    const when = [
      unchanged(keys.head(lease), queue.headRevision),
      arrival
        ? unchanged(waiter, arrival)
        : nothingAfter(keys.waiters(lease), queue.waiters.at(-1)?.arrival ?? 0),
    ];
    const apply = [
      put(keys.head(lease), encodeRecord(head)),
      put(keys.grant(lease, grant), encodeRecord(grant), timerId),
      ...(arrival ? [remove(waiter)] : []),
    ];
    return { grant, when, apply };
  });
  const { succeeded } = await etcd.transact({
    when: steps.flatMap(({ when }) => when),
    apply: steps.flatMap(({ apply }) => apply),
  });
  return succeeded ? steps.map(({ grant }) => grant) : undefined;
}

/** Joins every line at the same revision, unless the claimant stands in them already. */
export async function join(
  etcd: Etcd,
  views: LeaseView[],
  claimant: Claimant,
  replicaLeaseId?: string,
): Promise<void> {
  const full = views.find(({ queue }) => queue.waiters.length >= MAX_WAITERS);
  if (full)
    throw new LeaseRefusal("QueueFull", `Lease ${full.lease.name} has ${MAX_WAITERS} waiters, the limit`);
  const waiters = views.map(({ lease }) => keys.waiter(lease, claimant.id));
  await etcd.transact({
    when: waiters.map(present),
    apply: [],
    otherwise: waiters.map((key) => put(key, encodeRecord(claimant), replicaLeaseId)),
  });
}
