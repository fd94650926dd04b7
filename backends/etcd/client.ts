import type { IRangeResponse } from "etcd3";
import { Connection, type EtcdOptions } from "./connection.ts";
import { failedWith } from "./errors.ts";
import { keyOf, rangeOf } from "./keys.ts";
import type { WatchStream } from "./member.ts";
import { type Entry, entryOf, type Outcome, type Transaction } from "./transaction.ts";

const PAGE_SIZE = 2000;

/** Tutti's etcd. Reads are linearizable; every call has a deadline and fails with an `EtcdError`. */
export class Etcd {
  readonly #connection: Connection;

  constructor(options: EtcdOptions) {
    this.#connection = new Connection(options);
  }

  async get(key: string): Promise<Entry | undefined> {
    const { kvs } = await this.#connection.call("KV.Range", { key: Buffer.from(key) }, true);
    return kvs.map(entryOf)[0];
  }

  /** Rejects unless a quorum answers. */
  async ping(): Promise<void> {
    await this.get(keyOf("ping"));
  }

  /** Everything below a prefix, as of one revision. */
  async list(prefix: string): Promise<{ entries: Entry[]; revision: number }> {
    const range = rangeOf(prefix);
    const entries: Entry[] = [];
    let revision = 0;
    for (;;) {
      const request = { ...range, revision, limit: PAGE_SIZE };
      const page: IRangeResponse = await this.#connection.call("KV.Range", request, true);
      revision ||= Number(page.header.revision);
      entries.push(...page.kvs.map(entryOf));
      if (!page.more) return { entries, revision };
      range.key = Buffer.from(`${entries.at(-1)?.key}\0`);
    }
  }

  /** Sent at most once. After `Unavailable` it may have been applied: read to find out. */
  async transact({ when, apply, otherwise }: Transaction): Promise<Outcome> {
    const request = { compare: when, success: apply, failure: otherwise };
    const { succeeded, header, responses } = await this.#connection.call("KV.Txn", request, false);
    const results = responses.map((response) =>
      (response.response_range?.kvs ?? response.response_delete_range?.prev_kvs ?? []).map(entryOf),
    );
    return { succeeded, revision: Number(header.revision), results };
  }

  /** A new etcd lease. One that a retry orphans holds no key, and expires. */
  async grantLease(ttlSeconds: number): Promise<string> {
    return (await this.#connection.call("Lease.LeaseGrant", { TTL: ttlSeconds }, true)).ID;
  }

  /** Restarts a lease's clock, and gives its TTL in seconds: 0 when it has expired. */
  async keepAlive(leaseId: string): Promise<number> {
    const { TTL } = await this.#connection.call("Lease.LeaseKeepAlive", { ID: leaseId }, true);
    return Math.max(0, Number(TTL));
  }

  async revokeLease(leaseId: string): Promise<void> {
    try {
      await this.#connection.call("Lease.LeaseRevoke", { ID: leaseId }, true);
    } catch (error) {
      if (!failedWith(error, "LeaseGone")) throw error;
    }
  }

  /** For `follow`, which is what others should use. */
  openWatch(): Promise<WatchStream> {
    return this.#connection.openWatch();
  }

  close(): void {
    this.#connection.close();
  }
}
