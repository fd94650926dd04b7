import type { Entry } from "../../../core/log/entry.ts";
import { tampered } from "../../../core/log/errors.ts";
import { SMALL_READ_BYTES } from "../reply-budget.ts";
import { decodeEntry, type StoredMessage, subjectToken } from "./layout.ts";
import type { Signals } from "./signals.ts";
import type { LogStream } from "./stream.ts";

export const PAGE_ENTRIES = 1000;
const PAGE_BYTES = 4 * 1024 * 1024;
/** What one follower holds while its reader is slow. */
const FOLLOW_BYTES = SMALL_READ_BYTES;

export interface Scan {
  start: number;
  /** Without one, the scan returns as soon as it has anything. */
  end?: number | undefined;
  limit?: number | undefined;
  maxBytes?: number | undefined;
  /** Only entries of these types; all when empty. */
  types?: readonly string[] | undefined;
}

export interface Page {
  entries: Entry[];
  /** Where to go on. */
  next: number;
}

export interface FollowOptions {
  start: number;
  types?: readonly string[] | undefined;
  signal: AbortSignal;
}

/** Reads by position, with no JetStream consumer: a reader leaves no state in NATS, and outlives its restart. */
export class LogReader {
  readonly #stream: LogStream;
  readonly #signals: Signals;
  /** Followers who are at the same place share one read. */
  readonly #shared = new Map<string, Promise<Page>>();

  constructor(stream: LogStream, signals: Signals) {
    this.#stream = stream;
    this.#signals = signals;
  }

  async scan(scan: Scan): Promise<Page> {
    const { types = [], end } = scan;
    // NATS filters by one subject. For more types, skip to the first match and sift from there.
    const start = types.length > 1 ? await this.#firstOf(types, scan.start) : scan.start;
    const subject = types.length === 1 ? this.#subjectOf(types[0] ?? "") : undefined;
    const { messages, exhausted } =
      start === undefined
        ? { messages: [], exhausted: true }
        : await this.messages({ ...scan, start }, subject);
    const entries = this.#decode(messages);
    const after = (entries.at(-1)?.index ?? scan.start - 1) + 1;
    return {
      entries: types.length > 1 ? entries.filter(({ type }) => types.includes(type)) : entries,
      next: exhausted && entries.length === messages.length ? Math.max(after, end ?? 0) : after,
    };
  }

  /** `exhausted` says that the range holds no more. */
  async messages(scan: Scan, subject?: string): Promise<{ messages: StoredMessage[]; exhausted: boolean }> {
    const { end = Number.POSITIVE_INFINITY, limit = PAGE_ENTRIES, maxBytes = PAGE_BYTES } = scan;
    const messages: StoredMessage[] = [];
    let start = scan.start;
    let bytes = 0;
    while (start < end && messages.length < limit && bytes < maxBytes) {
      const query = {
        start,
        limit: Math.min(limit - messages.length, end - start),
        maxBytes: maxBytes - bytes,
        subject,
      };
      let found = await this.#stream.batch(query);
      // Only the leader can say that there is nothing more.
      if (found.length === 0)
        found = [await this.#stream.next(start, subject)].filter((message) => !!message);
      const last = found.at(-1);
      if (!last) return { messages, exhausted: true };
      messages.push(...found.filter(({ index }) => index < end));
      bytes += found.reduce((sum, { body }) => sum + body.length, 0);
      start = last.index + 1;
      if (scan.end === undefined) break;
    }
    return { messages, exhausted: start >= end };
  }

  /** Yields what there is and then what comes, reading only as fast as the caller takes it. */
  async *follow({ start, types, signal }: FollowOptions): AsyncGenerator<Page> {
    let woken = Promise.withResolvers<void>();
    const wake = (): void => woken.resolve();
    const unwatch = this.#signals.watch(this.#stream.name, wake);
    signal.addEventListener("abort", wake);
    try {
      for (let next = start; !signal.aborted; ) {
        woken = Promise.withResolvers();
        const page = await this.#share({ start: next, types, maxBytes: FOLLOW_BYTES });
        if (page.next === next) await woken.promise;
        else if (page.entries.length > 0) yield page;
        next = page.next;
      }
    } finally {
      unwatch();
      signal.removeEventListener("abort", wake);
    }
  }

  /** The stream has grown, so reads that are under way may miss something. */
  invalidate(): void {
    this.#shared.clear();
  }

  #share(scan: Scan): Promise<Page> {
    const key = JSON.stringify([scan.start, scan.types]);
    const running = this.#shared.get(key);
    if (running) return running;
    const read = this.scan(scan).finally(() => {
      if (this.#shared.get(key) === read) this.#shared.delete(key);
    });
    this.#shared.set(key, read);
    return read;
  }

  /** Stops before a message that is no entry, so that all before it can still be read. */
  #decode(messages: readonly StoredMessage[]): Entry[] {
    const entries: Entry[] = [];
    try {
      for (const message of messages) {
        if (!message.subject.startsWith(`${this.#stream.root}.`)) {
          throw tampered(`entry ${message.index} belongs to another Log of this name`, message.index);
        }
        entries.push(decodeEntry(message));
      }
    } catch (error) {
      if (entries.length === 0) throw error;
    }
    return entries;
  }

  async #firstOf(types: readonly string[], start: number): Promise<number | undefined> {
    // Bounded by the size before the search, since an earlier match of one type may come during it.
    const { size } = await this.#stream.state();
    const firsts = await Promise.all(types.map((type) => this.#stream.next(start, this.#subjectOf(type))));
    const indexes = firsts.flatMap((message) => message?.index ?? []);
    return indexes.length === 0 ? undefined : Math.max(start, Math.min(size, ...indexes));
  }

  #subjectOf(type: string): string {
    return `${this.#stream.root}.${subjectToken(type)}.*`;
  }
}
