import { setTimeout as sleep } from "node:timers/promises";
import { equalBytes } from "../../../core/log/bytes.ts";
import { isLogError, tampered } from "../../../core/log/errors.ts";
import { EMPTY_HEAD, type Head, openHead, treeOf } from "../../../core/log/head.ts";
import {
  consistencyPath,
  type NodeId,
  nodesOf,
  provesConsistency,
  rootOf,
  type Span,
  type Tree,
} from "../../../core/log/merkle.ts";
import { sha256 } from "../../../core/log/sha256.ts";
import type { LogSigner } from "../../../core/log/signer.ts";
import { nodeInTile, tileNumber } from "../../../core/log/tile.ts";
import type { Archive } from "./archive.ts";
import { HEAD_HEADER, hashesOf } from "./layout.ts";
import type { LogStream } from "./stream.ts";

const SECOND_LOOKS_MS = [50, 250];

/** A Log's Merkle tree. Each entry's message holds the nodes that it completes, so a proof is O(log n) reads. */
export class StoredTree {
  readonly #stream: LogStream;
  readonly #archive: Archive;
  readonly #signer: LogSigner;
  #checkpoint: Tree | undefined;
  #seen: Head | undefined;
  #announced = "";

  constructor(stream: LogStream, archive: Archive, signer: LogSigner) {
    this.#stream = stream;
    this.#archive = archive;
    this.#signer = signer;
  }

  /** The size that the Log is known to have reached. */
  get leastSize(): number {
    return Math.max(this.#checkpoint?.size ?? 0, this.#seen?.size ?? 0);
  }

  /** From now on the stream must extend this checkpoint, which was kept outside NATS. */
  pin(checkpoint: Tree): void {
    if (checkpoint.size >= (this.#checkpoint?.size ?? 0)) this.#checkpoint = checkpoint;
  }

  /** From now on the stream must extend this head, which is known to have been stored. */
  witness(head: Head): void {
    if (head.size >= (this.#seen?.size ?? 0)) this.#seen = head;
  }

  /** Like `witness`, for another replica's word. It is opened only when needed. */
  hear(sealedHead: string): void {
    this.#announced = sealedHead;
  }

  /** The stream's head, once it is proved to extend the checkpoint and all that this process has seen. */
  async head(): Promise<Head> {
    for (const pause of SECOND_LOOKS_MS) {
      try {
        return await this.#provedHead();
      } catch (error) {
        // A deposed leader of the stream may still answer for a moment, with an old state.
        if (!isLogError(error, "tampered")) throw error;
        await sleep(pause);
      }
    }
    return this.#provedHead();
  }

  /** The root of each span, as stored. */
  roots(spans: readonly Span[]): Promise<Uint8Array[]> {
    return Promise.all(
      spans.map(async (span) => rootOf(sha256, await Promise.all(nodesOf(span).map((id) => this.node(id))))),
    );
  }

  async node(id: NodeId): Promise<Uint8Array> {
    const message = await this.#stream.at(id.last);
    const hash = message
      ? hashesOf(message)[id.level]
      : nodeInTile((await this.#archive.tile(tileNumber(id.last))).value, id);
    if (!hash) throw tampered(`the hashes of entry ${id.last} are missing`, id.last);
    return hash;
  }

  async #provedHead(): Promise<Head> {
    const announced = openHead(this.#signer, this.#announced);
    if (announced) this.witness(announced);
    const earlier = [this.#checkpoint, this.#seen && treeOf(this.#seen)];
    const head = await this.#storedHead();
    const tree = treeOf(head);
    await Promise.all(earlier.map((old) => old && this.#requireExtension(old, tree)));
    this.witness(head);
    return head;
  }

  async #requireExtension(old: Tree, now: Tree): Promise<void> {
    if (old.size > now.size) {
      throw tampered(`the stream had ${old.size} entries, and now ends after ${now.size}`, now.size);
    }
    if (old.size === now.size && equalBytes(old.root, now.root)) return;
    if (!provesConsistency(sha256, await this.roots(consistencyPath(old.size, now.size)), old, now)) {
      throw tampered(`the stream no longer begins with the ${old.size} entries that it had`);
    }
  }

  async #storedHead(): Promise<Head> {
    const last = await this.#stream.last();
    if (last) return this.#open(last.headers?.get(HEAD_HEADER) ?? "", last.index + 1);
    const { size, firstIndex } = await this.#stream.state();
    if (size === 0) return EMPTY_HEAD;
    // A first entry may have come meanwhile.
    const newest = firstIndex < size ? await this.#stream.at(size - 1) : undefined;
    if (newest) return this.#open(newest.headers?.get(HEAD_HEADER) ?? "", size);
    return this.#open((await this.#archive.sealedHead()).value, size);
  }

  #open(sealed: string, size: number): Head {
    const head = openHead(this.#signer, sealed);
    if (head?.size !== size)
      throw tampered(`entry ${size - 1} is not the end of a commit that Tutti made`, size - 1);
    return head;
  }
}
