import { z } from "zod";
import type { Etcd } from "../client.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { put, remove } from "../transaction.ts";

const OPERATIONS_A_TRANSACTION = 128;
const cursor = z.object({
  sequence: z.int(),
  /** Until the job's end is recorded: enough to record it, should the job go while no leader is watching. */
  unended: z
    .object({ namespace: z.string(), namespaceUid: z.string(), name: z.string(), attempt: z.int() })
    .optional(),
});
export type AuditCursor = z.infer<typeof cursor>;

/** For each GpuJob, by UID, the last of its transitions that is in the audit log. */
export class AuditCursors {
  readonly #etcd: Etcd;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async load(): Promise<Map<string, AuditCursor>> {
    const { entries } = await this.#etcd.list(prefixOf("audited"));
    return new Map(entries.map((entry) => [partsOf(entry.key)[1] ?? "", decodeRecord(cursor, entry)]));
  }

  /** An undefined cursor forgets the job. */
  async save(changes: ReadonlyMap<string, AuditCursor | undefined>): Promise<void> {
    const operations = [...changes].map(([uid, record]) =>
      record ? put(keyOf("audited", uid), encodeRecord(record)) : remove(keyOf("audited", uid)),
    );
    while (operations.length > 0)
      await this.#etcd.transact({ apply: operations.splice(0, OPERATIONS_A_TRANSACTION) });
  }
}
