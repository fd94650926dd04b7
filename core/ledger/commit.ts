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
  /** The entry as JSON. */
  json: string;
  /** The subtrees above the leaf that this entry completes, from level 1 up. */
  nodes: Uint8Array[];
}

export interface Commit {
  base: Head;
  head: Head;
  sealedHead: string;
  entries: PlannedEntry[];
  /** For each append, in order: where its entries are, or why it is refused. */
  outcomes: (EntryRef[] | LogError)[];
}

export interface CommitContext {
  signer: LogSigner;
  /** In milliseconds. */
  now: number;
  nonce: string;
  /** Ids that are known to be in the Log already. */
  stored: ReadonlyMap<string, EntryRef>;
}

/** Chains appends onto a head. The result holds only if the Log is still at that head when it is stored. */
export function planCommit(base: Head, appends: readonly Append[], context: CommitContext): Commit {
  const planner = new Planner(base, context);
  return planner.finish(appends.map((append) => planner.add(append)));
}

class Planner {
  readonly #base: Head;
  readonly #context: CommitContext;
  readonly #timestamp: string;
  readonly #frontier: Frontier;
  readonly #fences: Map<string, string>;
  readonly #ids: Map<string, EntryRef>;
  readonly #entries: PlannedEntry[] = [];
  #hash: string;
  #source: Head["source"];

  constructor(base: Head, context: CommitContext) {
    this.#base = base;
    this.#context = context;
    // Replicas' clocks differ, and retention by age needs timestamps in order.
    this.#timestamp = new Date(Math.max(context.now, Date.parse(base.timestamp) || 0)).toISOString();
    this.#frontier = new Frontier(sha256, base.size, unpackHashes(base.frontier));
    this.#fences = new Map(base.fences);
    this.#ids = new Map(context.stored);
    this.#hash = base.hash;
    this.#source = base.source;
  }

  add({ drafts, fence, source }: Append): EntryRef[] | LogError {
    // The repeat of a stored append gets the first answer, even if its fence has gone stale since.
    if (drafts.some((draft) => !this.#known(draft))) {
      const refusal = (fence && this.#refuseFence(fence)) ?? (source && this.#refuseSource(source));
      if (refusal) return refusal;
      if (fence) this.#fences.set(fence.lease, fence.token);
      if (source) this.#source = { epoch: source.epoch, next: source.next };
    }
    return drafts.map((draft) => this.#known(draft) ?? this.#chain(draft));
  }

  finish(outcomes: Commit["outcomes"]): Commit {
    const { signer, nonce } = this.#context;
    const last = this.#entries.at(-1);
    if (last) last.json = `${last.json.slice(0, -1)},"signature":"${signer.signEntry(this.#hash)}"}`;
    const head: Head = {
      size: this.#frontier.size,
      hash: this.#hash,
      timestamp: this.#timestamp,
      frontier: packHashes(this.#frontier.hashes),
      fences: [...this.#fences],
      source: this.#source,
      nonce,
    };
    return { base: this.#base, head, sealedHead: sealHead(signer, head), entries: this.#entries, outcomes };
  }

  #known({ id }: Draft): EntryRef | undefined {
    return id === undefined ? undefined : this.#ids.get(id);
  }

  #chain(draft: Draft): EntryRef {
    const index = this.#frontier.size;
    const { author, type } = draft;
    const leaf = leafText(
      { index, timestamp: this.#timestamp, author, type, prev_hash: this.#hash },
      draft.data,
    );
    const hash = leafHash(sha256, leaf);
    this.#hash = formatHash(hash);
    const nodes = this.#frontier.append(hash).slice(1);
    this.#entries.push({ draft, nodes, json: `${leaf.slice(0, -1)},"hash":"${this.#hash}"}` });
    const ref = { index, hash: this.#hash };
    if (draft.id !== undefined) this.#ids.set(draft.id, ref);
    return ref;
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
