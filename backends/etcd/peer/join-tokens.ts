import { z } from "zod";
import { tokenView } from "../../../core/peer/joining.ts";
import type { Etcd } from "../client.ts";
import { keyOf, partsOf, prefixOf } from "../keys.ts";
import { decodeRecord, encodeRecord } from "../records.ts";
import { put, read, remove } from "../transaction.ts";

const AREA = "join-tokens";
const ARRIVALS = "join-arrivals";
/** By then its Peer is in every replica's cache, or will never be made. */
const ARRIVAL_SECONDS = 40;

export interface TokenUse {
  /** The names under which others have lately come with the same token. */
  earlier: string[];
  withdraw(): Promise<void>;
}

const TokenRecord = tokenView.extend({
  sha256: z.string(),
  /** A namespace made again under its name honours none of the old one's tokens. */
  namespaceUid: z.string(),
});
export type StoredToken = z.infer<typeof TokenRecord>;

/** Join tokens, as hashes. An election in etcd prolongs its leases, so `expires_at` has the last word. */
export class JoinTokens {
  readonly #etcd: Etcd;

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async add(namespace: string, token: StoredToken, ttlMs: number): Promise<void> {
    const leaseId = await this.#etcd.grantLease(Math.ceil(ttlMs / 1000));
    await this.#etcd.transact({
      apply: [put(keyOf(AREA, namespace, token.id), encodeRecord(token), leaseId)],
    });
  }

  async get(namespace: string, id: string): Promise<StoredToken | undefined> {
    const entry = await this.#etcd.get(keyOf(AREA, namespace, id));
    return [entry && decodeRecord(TokenRecord, entry)].find(isCurrent);
  }

  async list(namespace: string): Promise<StoredToken[]> {
    const { entries } = await this.#etcd.list(prefixOf(AREA, namespace));
    return entries.map((entry) => decodeRecord(TokenRecord, entry)).filter(isCurrent);
  }

  /** Notes that a machine is joining. Of two that do so at once, one sees the other. */
  async arrive(namespace: string, id: string, name: string): Promise<TokenUse> {
    const leaseId = await this.#etcd.grantLease(ARRIVAL_SECONDS);
    const own = put(keyOf(ARRIVALS, namespace, id, name, leaseId), encodeRecord({}), leaseId);
    const { results } = await this.#etcd.transact({ apply: [read(prefixOf(ARRIVALS, namespace, id)), own] });
    return {
      earlier: results.flat().map(({ key }) => partsOf(key)[3] ?? ""),
      withdraw: () => this.#etcd.revokeLease(leaseId).catch(() => {}),
    };
  }

  /** Whether there was such a token. */
  async revoke(namespace: string, id: string): Promise<boolean> {
    const { results } = await this.#etcd.transact({ apply: [remove(keyOf(AREA, namespace, id))] });
    return results.flat().length > 0;
  }
}

function isCurrent(token: StoredToken | undefined): boolean {
  return token !== undefined && Date.parse(token.expires_at) > Date.now();
}
