import { randomUUID } from "node:crypto";
import type { StoredMsg } from "@nats-io/jetstream";
import { headers } from "@nats-io/transport-node";
import { backoffMs, jitter } from "../../../core/lib/backoff.ts";
import { type Address, parseAddress, pinned, timeless } from "../../../core/ucxl/address.ts";
import type { Description } from "../../../core/ucxl/api.ts";
import { ContentError } from "../../../core/ucxl/errors.ts";
import { matches } from "../../../core/ucxl/pattern.ts";
import { pause } from "../../clock/pause.ts";
import { JETSTREAM, type Nats, RETRY_FOR_MS, refusedWith } from "../connection.ts";
import { gather, publishAtomically } from "../requests.ts";
import {
  CHUNK_BYTES,
  checksumOf,
  encodeVersion,
  headsOf,
  streamName,
  subjectOf,
  type VersionRecord,
  versionRecord,
} from "./layout.ts";

export interface NewContent extends Pick<Description, "content_type" | "author" | "stored_by" | "metadata"> {
  data: Uint8Array;
}

export interface FoundContent {
  address: Address;
  description: Description;
}

export interface Version extends FoundContent {
  /** Of the version's own message. Its chunks follow. */
  sequence: number;
}

const MAX_SCANNED = 10_000;
const PAGE = 250;
/** The labels and the longest address, with room to spare. */
const MAX_HEAD_BYTES = 12 * 1024;
const RACE = { firstMs: 2, longestMs: 100 };
const RACES_LOST = [JETSTREAM.wrongLastSequence, JETSTREAM.wrongLastSequenceUnknown];

/** The versioned content of one namespace, whose stream exists. */
export class ContentStream {
  readonly #nats: Nats;
  readonly #namespace: string;
  readonly #stream: string;

  constructor(nats: Nats, namespace: string) {
    this.#nats = nats;
    this.#namespace = namespace;
    this.#stream = streamName(namespace);
  }

  /** Stores the next version, once, whoever else is writing. Resolves when it is on disk. */
  async put(address: Address, { data, ...labels }: NewContent): Promise<Description> {
    const subject = subjectOf(this.#namespace, address);
    const facts = { ...labels, size: data.length, checksum: checksumOf(data) };
    const writeId = randomUUID();
    const deadline = performance.now() + RETRY_FOR_MS;
    let tried: Description | undefined;
    for (let races = 1; performance.now() < deadline; races++) {
      if (tried) await pause(jitter(backoffMs(races - 1, RACE)));
      const head = await this.#record(`${subject}.head`);
      // The last race may have been lost to a try of our own, whose answer never came.
      const winner = tried && (await this.#record(`${subject}.v${tried.version}`));
      if (winner?.writeId === writeId) return winner.description;
      const now = new Date().toISOString();
      const { version = 0, created_at = now } = head?.description ?? {};
      // That version exists, so it was a deposed leader that did not find it.
      if (tried && !winner && version >= tried.version) continue;
      const description = { ...facts, version: version + 1, created_at, updated_at: now };
      const record = { address: timeless(address), writeId, description };
      try {
        await this.#nats.persist(
          ({ connection }) =>
            publishAtomically(connection, encodeVersion(subject, record, data, head?.sequence ?? 0)),
          deadline,
        );
        return description;
      } catch (error) {
        if (!refusedWith(error, ...RACES_LOST)) throw error;
      }
      tried = description;
    }
    throw new ContentError("busy", `too many are writing to ${timeless(address)} at once`);
  }

  async latest(address: Address): Promise<FoundContent | undefined> {
    const head = await this.#record(`${subjectOf(this.#namespace, address)}.head`);
    return head && { address, description: head.description };
  }

  async version(address: Address, version: number): Promise<Version | undefined> {
    const record = await this.#record(`${subjectOf(this.#namespace, address)}.v${version}`);
    return record && { address, description: record.description, sequence: record.sequence };
  }

  /** Undefined when the content has been deleted meanwhile. */
  async read({ address, description, sequence }: Version): Promise<Buffer | undefined> {
    const chunks: Uint8Array[] = [];
    while (chunks.length * CHUNK_BYTES < description.size) {
      const chunk = await this.#message({ seq: sequence + 1 + chunks.length });
      if (!chunk) break;
      chunks.push(chunk.data);
    }
    const data = Buffer.concat(chunks);
    if (checksumOf(data) === description.checksum) return data;
    if (!(await this.#message({ seq: sequence }))) return undefined;
    throw new ContentError(
      "damaged",
      `what is stored for ${pinned(address, description.version)} does not match its checksum`,
    );
  }

  /** The latest version of each match, the newest first. Any replica of NATS may answer, so it can lag by a moment. */
  async discover(pattern: Address): Promise<{ found: FoundContent[]; complete: boolean }> {
    const found = new Map<string, FoundContent>();
    let complete = false;
    for (let scanned = 0, seq = 1; !complete && scanned < MAX_SCANNED; ) {
      const request = { seq, batch: PAGE, next_by_subj: headsOf(this.#namespace, pattern) };
      const { messages } = await this.#nats.persist(async ({ connection }) => {
        const page = await this.#nats.replyBudget.read(PAGE * MAX_HEAD_BYTES, () =>
          gather(connection, {
            subject: `$JS.API.DIRECT.GET.${this.#stream}`,
            request,
            limit: PAGE,
          }),
        );
        if (page.status === 503) throw new Error(`no replica of ${this.#stream} answers`);
        return page;
      });
      for (const message of messages) {
        const { address: key, description } = versionRecord.parse(message.json());
        const address = parseAddress(key);
        found.delete(key);
        if (matches(pattern, address)) found.set(key, { address, description });
        seq = Number(message.headers?.last("Nats-Sequence")) + 1;
      }
      scanned += messages.length;
      complete = messages.length === 0;
    }
    return { found: [...found.values()].reverse(), complete };
  }

  /** Removes every version at once. */
  async delete(address: Address): Promise<void> {
    const filter = `${subjectOf(this.#namespace, address)}.*`;
    await this.#nats.persist(({ manager }) => manager.streams.purge(this.#stream, { filter }));
  }

  /** Leaves word of where a deletion is recorded, for whoever asks for the content later. */
  async markDeleted(address: Address, trace: string): Promise<void> {
    const subject = `${subjectOf(this.#namespace, address)}.gone`;
    await this.#nats.persist(({ connection }) =>
      publishAtomically(connection, [{ subject, headers: headers(), body: trace }]),
    );
  }

  async deletionOf(address: Address): Promise<string | undefined> {
    return (await this.#message({ last_by_subj: `${subjectOf(this.#namespace, address)}.gone` }))?.string();
  }

  async #record(subject: string): Promise<(VersionRecord & { sequence: number }) | undefined> {
    const message = await this.#message({ last_by_subj: subject });
    return message ? { ...versionRecord.parse(message.json()), sequence: message.seq } : undefined;
  }

  /** From the stream's leader, so that a write is seen at once. */
  #message(query: { seq: number } | { last_by_subj: string }): Promise<StoredMsg | null> {
    return this.#nats.persist(({ manager }) => manager.streams.getMessage(this.#stream, query));
  }
}
