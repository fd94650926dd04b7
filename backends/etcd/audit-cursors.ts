import { z } from "zod";
import type { Etcd } from "./client.ts";
import { keyOf, partsOf, prefixOf } from "./keys.ts";
import { decodeRecord, encodeRecord } from "./records.ts";
import { put, remove } from "./transaction.ts";

const OPERATIONS_A_TRANSACTION = 128;
const cursor = z.object({ sequence: z.int() });

/** For each GpuJob, by UID, the last of its transitions that is in the audit log. */
export class AuditCursors {
  readonly #etcd: Etcd;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async load(): Promise<Map<string, number>> {
    const { entries } = await this.#etcd.list(prefixOf("audited"));
    return new Map(
      entries.map((entry) => [partsOf(entry.key)[1] ?? "", decodeRecord(cursor, entry).sequence]),
    );
  }

  /** An undefined sequence forgets the job. */
  async save(changes: ReadonlyMap<string, number | undefined>): Promise<void> {
    const operations = [...changes].map(([uid, sequence]) =>
      sequence === undefined
        ? remove(keyOf("audited", uid))
        : put(keyOf("audited", uid), encodeRecord({ sequence })),
    );
    while (operations.length > 0)
      await this.#etcd.transact({ apply: operations.splice(0, OPERATIONS_A_TRANSACTION) });
  }
}
