import { type EntryPage, pageReply, proofReply } from "../../../core/log/api.ts";
import { type Entry, type EntryRef, type Fence, type NewEntry, originOf } from "../../../core/log/entry.ts";
import { isLogError, tampered } from "../../../core/log/errors.ts";
import { sha256 } from "../../../core/log/sha256.ts";
import { type LogView, type Verified, verifyLog } from "../../../core/log/verify.ts";
import type { Connection } from "../connection.ts";
import { isRetryable, TuttiError } from "../errors.ts";
import { reconnecting } from "../reconnect.ts";
import { retrying, waitToRetry } from "../retry.ts";
import { path, type Request, type Transport } from "../transport.ts";
import { prepareAppend, sendAppend } from "./appends.ts";
import { LogGroup } from "./group.ts";

const RETRY_MS = 30_000;
const TAMPERED = "UCXL-409-TAMPERED";
/** Refusals that come before anything is stored. */
const UNSTARTED = /^UCXL-(429-|503-(DRAINING|OVERLOADED))/;

export interface AppendOptions {
  /** Refuses the append, with `UCXL-409-FENCED`, if the Log has seen a later grant of that Lease. */
  fence?: Fence | undefined;
  /** For how long to repeat it after a failure. Default 30 s. */
  retryMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface Selection {
  /** Default 0. */
  start?: number | undefined;
  type?: string | undefined;
  signal?: AbortSignal | undefined;
}

export interface Range extends Selection {
  /** The index after the last. */
  end?: number | undefined;
}

export interface VerifyOptions {
  /** The Log's `status.verifierKey`: all that is trusted. */
  verifierKey: string;
  /** A checkpoint from before, which the Log must still extend. */
  since?: string | undefined;
}

/** One Log. */
export class LogClient {
  readonly #transport: Transport;
  readonly #path: string;
  readonly #origin: string;

  constructor({ transport, namespace }: Connection, name: string) {
    this.#transport = transport;
    this.#path = path`/v1/namespaces/${namespace}/logs/${name}`;
    this.#origin = originOf(namespace, name);
  }

  /**
   * Resolves once the entries are on disk. They are stored together or not at all. An append whose fate
   * is unknown is repeated only if each of its entries has an `id`. Concurrent appends share requests.
   */
  append(entry: NewEntry, options?: AppendOptions): Promise<EntryRef>;
  append(entries: readonly NewEntry[], options?: AppendOptions): Promise<EntryRef[]>;
  async append(given: NewEntry | readonly NewEntry[], options: AppendOptions = {}): Promise<unknown> {
    const { retryMs = RETRY_MS, signal } = options;
    const entries = [given].flat();
    const append = prepareAppend(`${this.#path}/entries`, entries, options);
    const hasIds = entries.every((entry) => entry?.id !== undefined);
    const deadline = performance.now() + retryMs;
    for (let failures = 1; ; failures++) {
      try {
        const refs = await sendAppend(this.#transport, append);
        return Array.isArray(given) ? refs : refs[0];
      } catch (error) {
        const safe = isRetryable(error) && (hasIds || UNSTARTED.test(error.code));
        if (!safe || performance.now() >= deadline) throw error;
        await waitToRetry(error, failures, signal);
      }
    }
  }

  /** One page: `limit` entries (default 100, at most 1,000), or fewer when they are large. */
  read({ signal, ...query }: Range & { limit?: number } = {}): Promise<EntryPage> {
    const request: Request = { method: "GET", path: `${this.#path}/entries`, query, signal };
    return retrying(() => this.#transport.json(pageReply, request), { forMs: RETRY_MS, signal });
  }

  /** Every entry of a range, a page at a time. Without `end`, up to the size of the Log at the first page. */
  async *entries({ start = 0, end, ...rest }: Range = {}): AsyncGenerator<Entry> {
    for (let next = start, last = end; last === undefined || next < last; ) {
      const page = await this.read({ ...rest, start: next, end: last, limit: 1000 });
      yield* page.entries;
      if (page.next <= next) return;
      last = Math.min(last ?? page.total, page.total);
      next = page.next;
    }
  }

  /** The entries from `start`, and then each new one, until `signal` aborts. It reconnects, and skips or repeats none. */
  follow({ start = 0, type, signal }: Selection = {}): AsyncGenerator<Entry> {
    const position = { next: start };
    return reconnecting(() => this.#stream(position, { type, signal }), signal);
  }

  /** Workers that share a group's name share the Log's entries. */
  group(name: string): LogGroup {
    return new LogGroup(this.#transport, `${this.#path}${path`/consumers/${name}`}`);
  }

  /** The Log's size and Merkle root, as a signed note. */
  checkpoint(): Promise<string> {
    return retrying(() => this.#transport.text({ method: "GET", path: `${this.#path}/checkpoint` }), {
      forMs: RETRY_MS,
    });
  }

  inclusionProof(index: number, size: number): Promise<Uint8Array[]> {
    return this.#proof("inclusion", { index, size });
  }

  consistencyProof(from: number, to: number): Promise<Uint8Array[]> {
    return this.#proof("consistency", { from, to });
  }

  /** Reads and checks every entry. Throws `UCXL-409-TAMPERED`, with the first bad one in `details.index`. */
  async verify({ verifierKey, since }: VerifyOptions): Promise<Verified> {
    if (!verifierKey.trim().startsWith(`${this.#origin}+`)) {
      throw new Error(
        `that is not the verifier key of ${this.#origin}; copy the whole of its status.verifierKey`,
      );
    }
    let reported: string | undefined;
    const view: LogView = {
      checkpoint: () => this.checkpoint(),
      entries: (start, end) => this.entries({ start, end }),
      inclusionProof: (index, size) => this.inclusionProof(index, size),
      consistencyProof: (from, to) => this.consistencyProof(from, to),
      firstIndex: async () => {
        const page = await this.read({ end: 0 });
        reported = page.tampered;
        return page.firstIndex;
      },
    };
    try {
      const verified = await verifyLog(view, { sha256, verifierKey, since });
      if (reported)
        throw tampered(`the first ${verified.size} entries are sound, but ${reported}`, verified.size);
      return verified;
    } catch (error) {
      if (!isLogError(error, "tampered")) throw error;
      throw new TuttiError(error.message, {
        status: 409,
        code: TAMPERED,
        retryable: false,
        details: error.details,
      });
    }
  }

  async *#stream(position: { next: number }, { type, signal }: Selection): AsyncGenerator<Entry> {
    const query = { start: position.next, type, follow: true };
    for await (const events of this.#transport.events({
      method: "GET",
      path: `${this.#path}/entries`,
      query,
      signal,
    })) {
      for (const { data } of events) {
        const entry = pageReply.shape.entries.element.parse(JSON.parse(data));
        position.next = entry.index + 1;
        yield entry;
      }
    }
  }

  async #proof(kind: string, query: Record<string, number>): Promise<Uint8Array[]> {
    const request: Request = { method: "GET", path: `${this.#path}/proof/${kind}`, query };
    const { hashes } = await retrying(() => this.#transport.json(proofReply, request), { forMs: RETRY_MS });
    return hashes.map((hash) => Buffer.from(hash, "base64"));
  }
}
