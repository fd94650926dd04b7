import { randomUUID } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { type Append, Commit } from "../../../core/log/commit.ts";
import { type EntryRef, LIMITS } from "../../../core/log/entry.ts";
import { isLogError, LogError } from "../../../core/log/errors.ts";
import { type Head, openHead } from "../../../core/log/head.ts";
import type { LogSigner } from "../../../core/log/signer.ts";
import { RETRY_FOR_MS } from "../connection.ts";
import { findStored, storeCommit } from "./commits.ts";
import type { Signal, Signals } from "./signals.ts";
import type { LogStream } from "./stream.ts";
import type { StoredTree } from "./tree.ts";
import { WriterRotation } from "./writer-rotation.ts";

const MAX_WAITING_BYTES = 4 * LIMITS.batchBytes;
/** Roughly what an entry weighs beside its data. */
const ENTRY_OVERHEAD_BYTES = 512;

/** A lone server stages each atomic batch in files of its own, which costs more than this many plain writes. */
const FEW_APPENDS = 4;

/** Followers of a busy Log are woken at most this often, since each signal costs every replica a wake-up. */
const ANNOUNCE_MS = 10;

interface Waiting {
  append: Append;
  bytes: number;
  deadline: number;
  /** Its ids may be in the Log already. */
  suspect: boolean;
  result: PromiseWithResolvers<EntryRef[]>;
}

export interface WriterDeps {
  stream: LogStream;
  tree: StoredTree;
  signer: LogSigner;
  signals: Signals;
  onStored(commit: Commit): void;
}

/**
 * Group commit: the appends that arrive while one commit is on its way share the next. There is never
 * a second in flight, since NATS compares only positions, and it could land on top of a rival's.
 */
export class LogWriter {
  readonly #deps: WriterDeps;
  readonly #rotation: WriterRotation;
  readonly #waiting: Waiting[] = [];
  #waitingBytes = 0;
  #draining = false;
  #head: Head | undefined;
  #announced = "";
  #unannounced: string | undefined;
  #quiet: NodeJS.Timeout | undefined;
  #otherWritersHead: string | undefined;

  constructor(deps: WriterDeps) {
    this.#deps = deps;
    this.#rotation = new WriterRotation((kind, text) =>
      deps.signals.send({ stream: deps.stream.name, kind, text }),
    );
  }

  /** Resolves once the entries are on disk. */
  append(append: Append): Promise<EntryRef[]> {
    const bytes = append.drafts.reduce((sum, draft) => sum + draft.bytes + ENTRY_OVERHEAD_BYTES, 0);
    if (this.#waitingBytes + bytes > MAX_WAITING_BYTES) {
      return Promise.reject(new LogError("busy", "too many appends are waiting for this Log"));
    }
    const result = Promise.withResolvers<EntryRef[]>();
    this.#waiting.push({ append, bytes, deadline: performance.now() + RETRY_FOR_MS, suspect: false, result });
    this.#waitingBytes += bytes;
    if (!this.#draining) void this.#drain();
    return result.promise;
  }

  hear({ kind, text }: Signal): void {
    if (kind === "altered") this.#head = undefined;
    if (kind === "join" || kind === "leave") this.#rotation.hear(kind, text);
    if (kind === "commit" && text !== this.#announced) this.#otherWritersHead = text;
  }

  async #drain(): Promise<void> {
    this.#draining = true;
    while (this.#waiting.length > 0) {
      // Lets in the appends that are already in this process's sockets.
      await nextTurn();
      await this.#rotation.take(() => this.#commitNext());
    }
    this.#draining = false;
  }

  async #commitNext(): Promise<void> {
    const group = this.#nextGroup();
    try {
      const outcomes = await this.#commit(group);
      if (outcomes) this.#settle(outcomes);
      else this.#expire();
    } catch (error) {
      this.#head = undefined;
      this.#settle(group.map(() => (error instanceof Error ? error : new Error(String(error)))));
    }
  }

  #nextGroup(): Waiting[] {
    if (this.#isQuickerOneByOne()) return this.#waiting.slice(0, 1);
    let entries = 0;
    let bytes = 0;
    const over = this.#waiting.findIndex((waiting, position) => {
      entries += waiting.append.drafts.length;
      bytes += waiting.bytes;
      return position > 0 && (entries > LIMITS.batchEntries || bytes > LIMITS.batchBytes);
    });
    return this.#waiting.slice(0, over < 0 ? undefined : over);
  }

  #isQuickerOneByOne(): boolean {
    if (this.#deps.stream.nats.clustered || this.#rotation.contended) return false;
    return (
      this.#waiting.length <= FEW_APPENDS && this.#waiting.every(({ append }) => append.drafts.length === 1)
    );
  }

  /** The group's outcomes, or undefined when nothing was stored and it must be planned again. */
  async #commit(group: Waiting[]): Promise<Commit["outcomes"] | undefined> {
    const { stream, tree } = this.#deps;
    const commit = await this.#plan(group);
    const mayBeRepeats = group.filter(
      ({ suspect }, at) => !suspect && isLogError(commit.refusalOf(at), "fenced"),
    );
    if (mayBeRepeats.length > 0) return suspect(mayBeRepeats);
    if (commit.drafts.length === 0) return commit.outcomes;
    const commitResult = await storeCommit(stream, commit, group[0]?.deadline ?? 0);
    if (commitResult === "duplicate") return suspect(group);
    if (commitResult === "outrun") {
      this.#rotation.noteOtherWriter();
      this.#head = undefined;
      return undefined;
    }
    this.#head = commit.head;
    tree.witness(commit.head);
    this.#deps.onStored(commit);
    this.#announce(commit.sealedHead);
    return commit.outcomes;
  }

  async #plan(group: Waiting[]): Promise<Commit> {
    const { stream, tree, signer } = this.#deps;
    const ids = group.flatMap(({ append, suspect }) =>
      suspect ? append.drafts.flatMap(({ id }) => id ?? []) : [],
    );
    const stored = await findStored(stream, tree, ids);
    this.#followOtherWriter();
    if (!this.#head || this.#head.size < tree.leastSize) this.#head = await tree.head();
    const appends = group.map(({ append }) => append);
    return new Commit(this.#head, appends, {
      signer,
      stored,
      now: Date.now(),
      nonce: randomUUID().slice(-12),
    });
  }

  #announce(sealedHead: string): void {
    // A rival needs each head at once.
    this.#unannounced = this.#quiet && !this.#rotation.contended ? sealedHead : undefined;
    if (this.#unannounced) return;
    const { stream, signals } = this.#deps;
    signals.send({ stream: stream.name, kind: "commit", text: sealedHead });
    this.#announced = sealedHead;
    this.#quiet ??= setTimeout(() => {
      this.#quiet = undefined;
      if (this.#unannounced) this.#announce(this.#unannounced);
    }, ANNOUNCE_MS);
  }

  /** Takes up the head that another writer announced, which saves a lost race and a read. */
  #followOtherWriter(): void {
    const sealed = this.#otherWritersHead;
    this.#otherWritersHead = undefined;
    const head = sealed === undefined ? undefined : openHead(this.#deps.signer, sealed);
    if (head && this.#head && head.size > this.#head.size) this.#head = head;
  }

  #expire(): void {
    const late = this.#waiting.filter(({ deadline }) => deadline < performance.now());
    this.#settle(late.map(() => new LogError("busy", "other writers kept the Log busy; nothing was stored")));
  }

  /** Answers the appends at the front of the queue. */
  #settle(outcomes: readonly (EntryRef[] | Error)[]): void {
    for (const [position, { bytes, result }] of this.#waiting.splice(0, outcomes.length).entries()) {
      const outcome = outcomes[position];
      this.#waitingBytes -= bytes;
      if (Array.isArray(outcome)) result.resolve(outcome);
      else result.reject(outcome);
    }
  }
}

function suspect(group: Waiting[]): undefined {
  for (const waiting of group) waiting.suspect = true;
}
