import type { Append } from "../../../core/log/commit.ts";
import { type EntryRef, originOf } from "../../../core/log/entry.ts";
import { LogError } from "../../../core/log/errors.ts";
import { treeOf } from "../../../core/log/head.ts";
import { consistencyPath, inclusionPath } from "../../../core/log/merkle.ts";
import { LogSigner } from "../../../core/log/signer.ts";
import type { Nats } from "../connection.ts";
import { Archive } from "./archive.ts";
import { ConsumerGroup } from "./consumer-group.ts";
import { type LogAddress, labelsOf } from "./layout.ts";
import { type FollowOptions, LogReader, type Page } from "./reader.ts";
import type { Signal } from "./signals.ts";
import { LogStream } from "./stream.ts";
import { StoredTree } from "./tree.ts";
import { LogWriter, type WriterDeps } from "./writer.ts";

const MAX_COUNTED_SUBJECTS = 10_000;

export interface Range {
  start?: number | undefined;
  end?: number | undefined;
  limit?: number | undefined;
  type?: string | undefined;
}

export interface RangePage extends Page {
  /** Of all entries ever appended. */
  total: number;
  firstIndex: number;
}

export interface Counts {
  types: Map<string, number>;
  authors: Map<string, number>;
}

/** What all Logs of one process share. */
export interface StoredLogDeps extends Pick<WriterDeps, "signals" | "onStored"> {
  nats: Nats;
  seed: Uint8Array;
}

/** The stored entries of one Log. What its object allows is checked by `Logs`, which hands these out. */
export class StoredLog {
  readonly address: LogAddress;
  readonly signer: LogSigner;
  readonly stream: LogStream;
  readonly archive: Archive;
  readonly tree: StoredTree;
  readonly reader: LogReader;
  readonly #writer: LogWriter;

  constructor(address: LogAddress, { nats, signals, seed, onStored }: StoredLogDeps) {
    this.address = address;
    this.signer = new LogSigner(seed, originOf(address.namespace, address.name), address.epoch);
    this.stream = new LogStream(nats, address);
    this.archive = new Archive(nats, address);
    this.tree = new StoredTree(this.stream, this.archive, this.signer);
    this.reader = new LogReader(this.stream, signals);
    this.#writer = new LogWriter({
      stream: this.stream,
      tree: this.tree,
      signer: this.signer,
      signals,
      onStored,
    });
  }

  append(append: Append): Promise<EntryRef[]> {
    return this.#writer.append(append);
  }

  /** One page of `[start, end)`. A page of large entries ends before `limit`. */
  async read({ start = 0, end, limit, type }: Range = {}): Promise<RangePage> {
    const { size, firstIndex } = await this.stream.state();
    const types = type === undefined ? [] : [type];
    const page = await this.reader.scan({ start, end: Math.min(end ?? size, size), limit, types });
    return { ...page, total: size, firstIndex };
  }

  /** The last `limit` entries, or as many of them as fit a page, oldest first. */
  async newest(limit: number): Promise<RangePage> {
    const { size } = await this.stream.state();
    let page = await this.read({ start: Math.max(0, size - limit), end: size });
    while (page.next < size && page.entries.length > 0) {
      page = await this.read({ start: size - page.entries.length, end: size });
    }
    return page;
  }

  follow(options: FollowOptions): AsyncGenerator<Page> {
    return this.reader.follow(options);
  }

  async checkpoint(): Promise<string> {
    return this.signer.signCheckpoint(treeOf(await this.tree.head()));
  }

  async inclusionProof(index: number, size: number): Promise<Uint8Array[]> {
    if (index >= size) throw new LogError("invalid", `index ${index} is not in a tree of size ${size}`);
    await this.#requireSize(size);
    return this.tree.roots(inclusionPath(index, size));
  }

  async consistencyProof(from: number, to: number): Promise<Uint8Array[]> {
    if (from > to) throw new LogError("invalid", `from (${from}) is larger than to (${to})`);
    await this.#requireSize(to);
    return this.tree.roots(consistencyPath(from, to));
  }

  /** Of the entries that are kept. Undefined when there are too many pairs of type and author to list. */
  async counts(): Promise<Counts | undefined> {
    if ((await this.stream.state()).subjects > MAX_COUNTED_SUBJECTS) return undefined;
    const counts: Counts = { types: new Map(), authors: new Map() };
    for (const [subject, count] of Object.entries(await this.stream.countsBySubject())) {
      const { type, author } = labelsOf(subject);
      counts.types.set(type, (counts.types.get(type) ?? 0) + count);
      counts.authors.set(author, (counts.authors.get(author) ?? 0) + count);
    }
    return counts;
  }

  queue(group: string): ConsumerGroup {
    return new ConsumerGroup(this.stream, this.signer, group);
  }

  hear(signal: Signal): void {
    if (signal.kind === "commit") this.tree.hear(signal.text);
    if (signal.kind === "altered") this.stream.noteAltered();
    this.#writer.hear(signal);
    this.reader.invalidate();
  }

  async #requireSize(wanted: number): Promise<void> {
    if (wanted <= this.tree.leastSize) return;
    const { size } = await this.stream.state();
    if (wanted > size) throw new LogError("invalid", `the Log has ${size} entries, not ${wanted}`);
  }
}
