import { headers } from "@nats-io/transport-node";
import { unpackHashes } from "../../../core/log/head.ts";
import type { Tile } from "../../../core/log/tile.ts";
import type { Nats } from "../connection.ts";
import { publishAtomically } from "../requests.ts";
import { archiveName, type LogAddress, subjectRoot } from "./layout.ts";
import { unlessMissing } from "./provision.ts";

/** A stored value, and the sequence that a write over it must name. 0 when there is none. */
export interface Versioned<T> {
  value: T;
  version: number;
}

/** What is kept of a Log's expired entries: their hashes and, once all have expired, the last head. */
export class Archive {
  readonly #nats: Nats;
  readonly #name: string;
  readonly #root: string;

  constructor(nats: Nats, address: LogAddress) {
    this.#nats = nats;
    this.#name = archiveName(address);
    this.#root = subjectRoot("hashes", address);
  }

  async tile(number: number): Promise<Versioned<Tile>> {
    const { value, version } = await this.#get(`tile.${number}`);
    return { value: unpackHashes(value), version };
  }

  putTile(number: number, { value, version }: Versioned<Tile>): Promise<void> {
    return this.#put(`tile.${number}`, { value: Buffer.concat(value), version });
  }

  async sealedHead(): Promise<Versioned<string>> {
    const { value, version } = await this.#get("head");
    return { value: Buffer.from(value).toString(), version };
  }

  putSealedHead(head: Versioned<string>): Promise<void> {
    return this.#put("head", head);
  }

  async #get(key: string): Promise<Versioned<Uint8Array>> {
    const query = { last_by_subj: `${this.#root}.${key}` };
    const found = await unlessMissing(
      this.#nats.persist(({ manager }) => manager.streams.getMessage(this.#name, query)),
    );
    return { value: found?.data ?? new Uint8Array(), version: found?.seq ?? 0 };
  }

  /** Conditional, so that a leader who wakes from a pause cannot put back a shorter tile. */
  async #put(key: string, { value, version }: Versioned<Uint8Array | string>): Promise<void> {
    const fields = headers();
    fields.set("Nats-Expected-Last-Subject-Sequence", String(version));
    const message = { subject: `${this.#root}.${key}`, headers: fields, body: value };
    await this.#nats.persist(({ connection }) => publishAtomically(connection, [message]));
  }
}
