import { z } from "zod";
import type { Etcd } from "../client.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { put, remove, unchanged } from "../transaction.ts";

const anchorSchema = z.object({
  epoch: z.string(),
  /** The UIDs of the Log object that last had the entries, of its namespace, and of its cluster's `kube-system`. */
  logUid: z.string(),
  namespaceUid: z.string(),
  clusterUid: z.string(),
  deletionPolicy: z.enum(["Retain", "Delete"]),
  /** Both empty until the stream has been made. */
  verifierKey: z.string(),
  checkpoint: z.string(),
  /** Retention has let go of the entries before this one. Anyone else who removes one is tampering. */
  firstIndex: z.int().min(0),
  /** The creation time of the stream that was last read in full and found sound. */
  verifiedStream: z.string(),
});

/** What is known of a Log outside NATS, and after its object is gone. */
export type Anchor = z.infer<typeof anchorSchema>;

export interface StoredAnchor {
  anchor: Anchor;
  /** 0 for one that is not stored yet. */
  revision: number;
}

interface Name {
  namespace: string;
  name: string;
}

/** Every write is conditional, so a leader who wakes from a pause cannot put back an older checkpoint. */
export class LogAnchors {
  readonly #etcd: Etcd;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async get({ namespace, name }: Name): Promise<StoredAnchor | undefined> {
    const entry = await this.#etcd.get(keyOf("logs", namespace, name));
    return entry && { anchor: decodeRecord(anchorSchema, entry), revision: entry.modRevision };
  }

  async names(): Promise<Name[]> {
    const { entries } = await this.#etcd.list(prefixOf("logs"));
    return entries.map(({ key }) => {
      const [, namespace = "", name = ""] = partsOf(key);
      return { namespace, name };
    });
  }

  /** Writes nothing when nothing changes. */
  async update(
    log: Name,
    { anchor, revision }: StoredAnchor,
    changes: Partial<Anchor>,
  ): Promise<StoredAnchor> {
    const next = { ...anchor, ...changes };
    const record = encodeRecord(next);
    if (revision !== 0 && record === encodeRecord(anchor)) return { anchor, revision };
    return { anchor: next, revision: await this.#write(log, revision, record) };
  }

  async remove(log: Name, { revision }: StoredAnchor): Promise<void> {
    await this.#write(log, revision, undefined);
  }

  async #write({ namespace, name }: Name, revision: number, record: string | undefined): Promise<number> {
    const key = keyOf("logs", namespace, name);
    const outcome = await this.#etcd.transact({
      when: [unchanged(key, revision)],
      apply: [record === undefined ? remove(key) : put(key, record)],
    });
    if (!outcome.succeeded) throw new Error(`another replica changed the checkpoint of ${namespace}/${name}`);
    return outcome.revision;
  }
}
