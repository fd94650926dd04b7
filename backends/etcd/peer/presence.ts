import { z } from "zod";
import { messageOf } from "../../../core/lib/errors.ts";
import { Listeners } from "../../../core/lib/listeners.ts";
import { keyOf as objectKey, refOf } from "../../../crds/kubernetes/resource.ts";
import type { Etcd } from "../client.ts";
import { type Change, follow } from "../follow.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { ReplicaLease } from "../replica-lease.ts";
import { type Entry, put, remove, unchanged } from "../transaction.ts";

const PresenceRecord = z.object({
  /** Of the Peer, so that one made again under its name starts Offline. */
  uid: z.string(),
  /** False while it waits for its Leases. */
  online: z.boolean(),
  since: z.string(),
  /** The peer's process: the same across reconnections. */
  instance: z.string(),
  /** Absent for a peer that only sends heartbeats. */
  connection: z.object({ id: z.string(), replica: z.string() }).optional(),
  system: z.record(z.string(), z.unknown()).optional(),
});
export type PresenceFields = z.infer<typeof PresenceRecord>;
export type Presence = PresenceFields & Pick<Entry, "modRevision" | "leaseId">;

/** Who is here, by the Peer's key. Connections hang on their replica's etcd lease, and heartbeats on one each. */
export class Presences {
  readonly changes = new Listeners<
    [key: string, current: Presence | undefined, previous: Presence | undefined]
  >();
  readonly #etcd: Etcd;
  readonly #replicaLease: ReplicaLease;
  #known = new Map<string, Presence>();
  #problem: string | undefined = "etcd has not answered yet";

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
    this.#replicaLease = new ReplicaLease(etcd);
  }

  /** While this is set, `get` gives what was last known. */
  get problem(): string | undefined {
    return this.#problem;
  }

  async run(signal: AbortSignal): Promise<void> {
    const follower = {
      reset: (entries: Entry[]): void => this.#reset(entries),
      apply: (changes: Change[]): void => {
        for (const { deleted, entry } of changes)
          this.#record(peerKeyOf(entry), deleted ? undefined : readable(entry));
      },
      broken: (error: unknown): void => {
        this.#problem = messageOf(error);
      },
    };
    await Promise.all([
      follow(this.#etcd, prefixOf("peers"), follower, signal),
      this.#replicaLease.run((replicaLeaseId) => this.#sweep(replicaLeaseId), signal),
    ]);
  }

  get(key: string): Presence | undefined {
    return this.#known.get(key);
  }

  async fetch(key: string): Promise<Presence | undefined> {
    const entry = await this.#etcd.get(etcdKey(key));
    return entry && presenceOf(entry);
  }

  /** Writes a connection's presence unless `previous` is out of date. `leave` must follow, whatever the outcome. */
  async connect(
    key: string,
    fields: PresenceFields,
    previous: Presence | undefined,
  ): Promise<Presence | undefined> {
    this.#replicaLease.present.add(fields.connection?.id ?? "");
    return this.#write(key, fields, previous, await this.#replicaLease.id());
  }

  /** If etcd cannot be told now, the replica lease's sweep tells it later. */
  async leave(key: string, connectionId: string, written: Presence | undefined): Promise<void> {
    this.#replicaLease.present.delete(connectionId);
    if (written) await this.#remove(key, written).catch(() => {});
  }

  /** Keeps a peer without a connection present for `ttlSeconds` more. It writes only when something is new. */
  async heartbeat(key: string, fields: PresenceFields, ttlSeconds: number): Promise<void> {
    const previous = await this.fetch(key);
    const same = previous?.uid === fields.uid ? previous : undefined;
    if (same?.connection) return;
    const lasts = same?.leaseId !== undefined && (await this.#etcd.keepAlive(same.leaseId)) > 0;
    if (!lasts) {
      await this.#write(key, fields, previous, await this.#etcd.grantLease(ttlSeconds));
    } else if (fields.system && JSON.stringify(fields.system) !== JSON.stringify(same.system)) {
      await this.#write(key, { ...fields, since: same.since, instance: same.instance }, same, same.leaseId);
    }
  }

  async #write(
    key: string,
    fields: PresenceFields,
    previous?: Presence,
    leaseId?: string,
  ): Promise<Presence | undefined> {
    const { succeeded, revision } = await this.#etcd.transact({
      when: [unchanged(etcdKey(key), previous?.modRevision ?? 0)],
      apply: [put(etcdKey(key), encodeRecord(fields), leaseId)],
    });
    return succeeded ? { ...fields, modRevision: revision, leaseId } : undefined;
  }

  async #remove(key: string, { modRevision }: Presence): Promise<void> {
    await this.#etcd.transact({
      when: [unchanged(etcdKey(key), modRevision)],
      apply: [remove(etcdKey(key))],
    });
  }

  async #sweep(replicaLeaseId: string): Promise<void> {
    const strays = [...this.#known].filter(
      ([, { leaseId, connection }]) =>
        leaseId === replicaLeaseId && !this.#replicaLease.present.has(connection?.id ?? ""),
    );
    // A few at a time, or the replica lease's own renewal would be late.
    await Promise.all(strays.slice(0, 100).map(([key, presence]) => this.#remove(key, presence)));
  }

  #reset(entries: Entry[]): void {
    const before = this.#known;
    this.#known = new Map();
    for (const entry of entries) {
      const presence = readable(entry);
      if (presence) this.#known.set(peerKeyOf(entry), presence);
    }
    this.#problem = undefined;
    for (const key of new Set([...before.keys(), ...this.#known.keys()])) {
      this.changes.tell(key, this.#known.get(key), before.get(key));
    }
  }

  #record(key: string, presence: Presence | undefined): void {
    const previous = this.#known.get(key);
    if (presence) this.#known.set(key, presence);
    else this.#known.delete(key);
    this.changes.tell(key, presence, previous);
  }
}

function etcdKey(key: string): string {
  const { namespace = "", name } = refOf(key);
  return keyOf("peers", namespace, name);
}

function peerKeyOf({ key }: Entry): string {
  const [, namespace, name = ""] = partsOf(key);
  return objectKey({ namespace, name });
}

function presenceOf(entry: Entry): Presence {
  return { ...decodeRecord(PresenceRecord, entry), modRevision: entry.modRevision, leaseId: entry.leaseId };
}

/** A record of a newer format shows as Offline. Whoever calls or connects as that peer is told why, by `fetch`. */
function readable(entry: Entry): Presence | undefined {
  try {
    return presenceOf(entry);
  } catch {
    return undefined;
  }
}
