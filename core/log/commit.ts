import type { Draft } from "./draft.ts";
import { type EntryRef, type Fence, formatHash, LIMITS, leafHash, leafText } from "./entry.ts";
import { LogError } from "./errors.ts";
import { type Head, packHashes, sealHead, unpackHashes } from "./head.ts";
import { Frontier } from "./merkle.ts";
import { sha256 } from "./sha256.ts";
import type { LogSigner } from "./signer.ts";

/** One caller's entries, which are stored together or not at all. */
export interface Append {
  drafts: readonly Draft[];
  fence?: Fence | undefined;
  /** For a derived Log: the entries are the matches in this stretch of its source. */
  source?: { epoch: string; start: number; next: number } | undefined;
}

export interface PlannedEntry {
  draft: Draft;
  hash: string;
  /** The entry as JSON. */
  json: string;
  /** The subtrees above the leaf that this entry completes, from level 1 up. */
  nodes: Uint8Array[];
}

export interface CommitContext {
  signer: LogSigner;
  /** In milliseconds. */
  now: number;
  nonce: string;
  /** Ids that are known to be in the Log already. */
  stored: ReadonlyMap<string, EntryRef>;
}

/** Where an entry is: in the Log already, or at this position of the commit. */
type Place = EntryRef | number;

/**
 * Appends, chained onto a head. It holds only if the Log is still at that head when it is stored.
 * Entries are hashed as they are asked for, so that the first can be on its way before the rest are.
 */
export class Commit {
  readonly base: Head;
  /** What it adds to the Log. */
  readonly drafts: Draft[] = [];
  readonly #context: CommitContext;
  readonly #timestamp: string;
  readonly #frontier: Frontier;
  readonly #fences: Map<string, string>;
  readonly #ids: Map<string, Place>;
  readonly #places: (Place[] | LogError)[];
  readonly #chained: PlannedEntry[] = [];
  #source: Head["source"];
  #end: { head: Head; sealedHead: string } | undefined;

  constructor(base: Head, appends: readonly Append[], context: CommitContext) {
    this.base = base;
    this.#context = context;
    // Replicas' clocks differ, and retention by age needs timestamps in order.
    this.#timestamp = new Date(Math.max(context.now, Date.parse(base.timestamp) || 0)).toISOString();
    this.#frontier = new Frontier(sha256, base.size, unpackHashes(base.frontier));
    this.#fences = new Map(base.fences);
    this.#ids = new Map(context.stored);
    this.#source = base.source;
    this.#places = appends.map((append) => this.#admit(append));
  }

  get head(): Head {
    return this.#finish().head;
  }

  get sealedHead(): string {
    return this.#finish().sealedHead;
  }

  /** For each append, in order: where its entries are, or why it is refused. */
  get outcomes(): (EntryRef[] | LogError)[] {
    const refOf = (place: Place): EntryRef =>
      typeof place === "number" ? { index: this.base.size + place, hash: this.entryAt(place).hash } : place;
    return this.#places.map((places) => (places instanceof LogError ? places : places.map(refOf)));
  }

  /** Why the append at this position is refused, if it is. */
  refusalOf(position: number): LogError | undefined {
    const places = this.#places[position];
    return places instanceof LogError ? places : undefined;
  }

  entryAt(position: number): PlannedEntry {
    for (;;) {
      const entry = this.#chained[position];
      if (entry) return entry;
      this.#chained.push(this.#chainNext());
    }
  }

  #admit({ drafts, fence, source }: Append): Place[] | LogError {
    // The repeat of a stored append gets the first answer, even if its fence has gone stale since.
    if (drafts.some((draft) => this.#known(draft) === undefined)) {
      const refusal = (fence && this.#refuseFence(fence)) ?? (source && this.#refuseSource(source));
      if (refusal) return refusal;
      if (fence) this.#fences.set(fence.lease, fence.token);
      if (source) this.#source = { epoch: source.epoch, next: source.next };
    }
    return drafts.map((draft) => this.#known(draft) ?? this.#add(draft));
  }

  #known({ id }: Draft): Place | undefined {
    return id === undefined ? undefined : this.#ids.get(id);
  }

  #add(draft: Draft): Place {
    if (draft.id !== undefined) this.#ids.set(draft.id, this.drafts.length);
    return this.drafts.push(draft) - 1;
  }

  #chainNext(): PlannedEntry {
    const draft = this.drafts[this.#chained.length];
    if (!draft) throw new RangeError(`the commit has only ${this.drafts.length} entries`);
    const { author, type, data } = draft;
    const { hash: prev_hash } = this.#chained.at(-1) ?? this.base;
    const leaf = leafText(
      { index: this.#frontier.size, timestamp: this.#timestamp, author, type, prev_hash },
      data,
    );
    const digest = leafHash(sha256, leaf);
    const hash = formatHash(digest);
    const isLast = this.#chained.length === this.drafts.length - 1;
    const signature = isLast ? `,"signature":"${this.#context.signer.signEntry(hash)}"` : "";
    const json = `${leaf.slice(0, -1)},"hash":"${hash}"${signature}}`;
    return { draft, hash, json, nodes: this.#frontier.append(digest).slice(1) };
  }

  #finish(): { head: Head; sealedHead: string } {
    if (this.#end) return this.#end;
    const { hash } = this.drafts.length > 0 ? this.entryAt(this.drafts.length - 1) : this.base;
    const head: Head = {
      size: this.#frontier.size,
      hash,
      timestamp: this.#timestamp,
      frontier: packHashes(this.#frontier.hashes),
      fences: [...this.#fences],
      source: this.#source,
      nonce: this.#context.nonce,
    };
    this.#end = { head, sealedHead: sealHead(this.#context.signer, head) };
    return this.#end;
  }

  #refuseFence({ lease, token }: Fence): LogError | undefined {
    const highest = this.#fences.get(lease);
    if (highest === undefined && this.#fences.size >= LIMITS.fencedLeases) {
      return new LogError("invalid", `a Log can be fenced by at most ${LIMITS.fencedLeases} Leases`);
    }
    if (highest === undefined || BigInt(token) >= BigInt(highest)) return undefined;
    const message = `token ${token} of Lease ${lease} is stale: the Log has seen ${highest}`;
    return new LogError("fenced", message, { lease, token, highest });
  }

  #refuseSource({ epoch, start }: NonNullable<Append["source"]>): LogError | undefined {
    if (this.#source?.epoch !== epoch || this.#source.next <= start) return undefined;
    return new LogError("fenced", `the source is already copied up to index ${this.#source.next}`);
  }
}
