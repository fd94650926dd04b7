// How a Lease's grants and waiters lie in etcd.
import { z } from "zod";
import { FIRST_HEAD, type Grant, type Head, type Queue, type Waiter } from "../../../core/lease/queue.ts";
import type { ObjectRef } from "../../../crds/kubernetes/resource.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, UnreadableRecordError } from "../records.ts";
import type { Entry } from "../transaction.ts";

export interface LeaseName {
  namespace: string;
  name: string;
}

/** A queue with what a transaction needs to know of how it is stored. */
export interface StoredQueue extends Queue {
  /** Every grant rewrites the head. While this stands, holders can only have left. */
  headRevision: number;
  /** The head is set to expire, since its Lease is gone. */
  retired: boolean;
  waiters: readonly (Waiter & { replicaLeaseId?: string })[];
}

export const ALL_LEASES = prefixOf("leases");

/** Where a Lease's state is kept. The owner is part of a grant's key, so that one delete both checks and releases. */
export const keys = {
  all: ({ namespace, name }: LeaseName): string => prefixOf("leases", namespace, name),
  head: ({ namespace, name }: LeaseName): string => keyOf("leases", namespace, name, "head"),
  waiters: ({ namespace, name }: LeaseName): string => prefixOf("leases", namespace, name, "waiting"),
  waiter: ({ namespace, name }: LeaseName, id: string): string =>
    keyOf("leases", namespace, name, "waiting", id),
  token: ({ namespace, name }: LeaseName, token: string): string =>
    prefixOf("leases", namespace, name, "held", token),
  grant: ({ namespace, name }: LeaseName, { token, owner }: Pick<Grant, "token" | "owner">): string =>
    keyOf("leases", namespace, name, "held", token, owner),
};

const token = z.string().regex(/^\d+$/);
const ClaimantRecord = z.object({
  id: z.string(),
  kind: z.enum(["Client", "Claim", "GpuJob"]),
  holder: z.string(),
  owner: z.string(),
});
const HeadRecord = z.object({ token, passedThrough: z.number() });
const GrantRecord = ClaimantRecord.extend({
  token,
  since: z.string(),
  leaseUid: z.string(),
  ttlSeconds: z.number().optional(),
});

export function grantOf(entry: Entry): Grant {
  return decodeRecord(GrantRecord, entry);
}

/** The name of a Lease object, or of one beside another object. */
export function leaseNamed({ namespace = "", name }: ObjectRef): LeaseName {
  return { namespace, name };
}

export function leaseOf(key: string): LeaseName {
  const [, namespace = "", name = ""] = partsOf(key);
  return { namespace, name };
}

/** Gathers one Lease's entries into a queue. */
export class QueueBuilder {
  #head: { record: Head; entry: Entry } | undefined;
  readonly #holders = new Map<string, Grant>();
  readonly #waiters = new Map<string, StoredQueue["waiters"][number]>();
  readonly #unreadable = new Map<string, unknown>();
  #built: StoredQueue | undefined;

  constructor(entries: Entry[] = []) {
    for (const entry of entries) this.set(entry);
  }

  get isEmpty(): boolean {
    return !this.#head && this.#holders.size + this.#waiters.size + this.#unreadable.size === 0;
  }

  set(entry: Entry): void {
    const { key, modRevision: arrival, leaseId: replicaLeaseId } = entry;
    this.delete(key);
    try {
      const part = partsOf(key)[3];
      if (part === "head") this.#head = { record: decodeRecord(HeadRecord, entry), entry };
      else if (part === "held") this.#holders.set(key, grantOf(entry));
      else this.#waiters.set(key, { ...decodeRecord(ClaimantRecord, entry), arrival, replicaLeaseId });
    } catch (error) {
      if (!(error instanceof UnreadableRecordError)) throw error;
      this.#unreadable.set(key, error);
    }
  }

  delete(key: string): void {
    this.#built = undefined;
    if (this.#head?.entry.key === key) this.#head = undefined;
    for (const records of [this.#holders, this.#waiters, this.#unreadable]) records.delete(key);
  }

  /** The same object until something changes. An unreadable record stops its own Lease and no other. */
  build(): StoredQueue {
    for (const error of this.#unreadable.values()) throw error;
    return this.readable();
  }

  /** The queue without the records that cannot be read: enough to tell whom to wake, but not to grant. */
  readable(): StoredQueue {
    this.#built ??= {
      head: this.#head?.record ?? FIRST_HEAD,
      headRevision: this.#head?.entry.modRevision ?? 0,
      retired: this.#head?.entry.leaseId !== undefined,
      holders: [...this.#holders.values()],
      waiters: [...this.#waiters.values()].sort((a, b) => a.arrival - b.arrival),
    };
    return this.#built;
  }

  waitersOfReplica(replicaLeaseId: string): Waiter[] {
    return [...this.#waiters.values()].filter((waiter) => waiter.replicaLeaseId === replicaLeaseId);
  }
}
