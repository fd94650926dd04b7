// RFC 6962 trees. Sizes pass 2^32, so this uses arithmetic and no bit operators.
import { concatBytes, equalBytes, type Sha256 } from "./bytes.ts";

/** The leaves from `start` up to, not including, `end`. */
export interface Span {
  start: number;
  end: number;
}

/** A perfect subtree: the 2^level leaves that end with leaf `last`. */
export interface NodeId {
  level: number;
  last: number;
}

const NODE_PREFIX = Uint8Array.of(1);
/** Used again for each node, since allocating it costs more than hashing it. */
const nodeBytes = concatBytes(NODE_PREFIX, new Uint8Array(64));

function nodeHash(sha256: Sha256, left: Uint8Array, right: Uint8Array): Uint8Array {
  if (left.length !== 32 || right.length !== 32) return sha256(concatBytes(NODE_PREFIX, left, right));
  nodeBytes.set(left, 1);
  nodeBytes.set(right, 33);
  return sha256(nodeBytes);
}

/** The root over adjacent perfect subtrees, largest first. */
export function rootOf(sha256: Sha256, subtrees: readonly Uint8Array[]): Uint8Array {
  if (subtrees.length === 0) return sha256("");
  return subtrees.reduceRight((right, left) => nodeHash(sha256, left, right));
}

/** The right edge of a tree: all that is needed to append to it and to know its root. */
export class Frontier {
  readonly #sha256: Sha256;
  readonly #hashes: Uint8Array[];
  #size: number;

  constructor(sha256: Sha256, size = 0, hashes: readonly Uint8Array[] = []) {
    this.#sha256 = sha256;
    this.#size = size;
    this.#hashes = [...hashes];
  }

  get size(): number {
    return this.#size;
  }

  get hashes(): readonly Uint8Array[] {
    return this.#hashes;
  }

  /** Adds a leaf, and returns the hashes of the subtrees that it completes, by level: itself first. */
  append(leaf: Uint8Array): Uint8Array[] {
    const completed = [leaf];
    let top = leaf;
    for (let rest = this.#size; rest % 2 === 1; rest = (rest - 1) / 2) {
      const left = this.#hashes.pop();
      if (!left) throw new Error(`the frontier is too short for a tree of ${this.#size}`);
      top = nodeHash(this.#sha256, left, top);
      completed.push(top);
    }
    this.#hashes.push(top);
    this.#size += 1;
    return completed;
  }

  root(): Uint8Array {
    return rootOf(this.#sha256, this.#hashes);
  }
}

/** The perfect subtrees that make up a subtree of the log, largest first. */
export function nodesOf({ start, end }: Span): NodeId[] {
  const nodes: NodeId[] = [];
  for (let at = start; at < end; ) {
    const level = floorLog2(end - at);
    at += 2 ** level;
    nodes.push({ level, last: at - 1 });
  }
  return nodes;
}

function floorLog2(count: number): number {
  return count.toString(2).length - 1;
}

function middleOf({ start, end }: Span): number {
  return start + 2 ** floorLog2(end - start - 1);
}

/** Walks from the root towards a leaf until `arrived`, and lists the siblings from the bottom up. */
function descend(size: number, leaf: number, arrived: (span: Span) => boolean): [Span, Span[]] {
  const siblings: Span[] = [];
  let span = { start: 0, end: size };
  while (!arrived(span)) {
    const left = { start: span.start, end: middleOf(span) };
    const right = { start: left.end, end: span.end };
    siblings.unshift(leaf < left.end ? right : left);
    span = leaf < left.end ? left : right;
  }
  return [span, siblings];
}

/** The subtrees whose roots prove leaf `index` in a tree of `size`. Needs `index < size`. */
export function inclusionPath(index: number, size: number): Span[] {
  return descend(size, index, ({ start, end }) => end - start === 1)[1];
}

/** The subtrees whose roots prove that the tree of `to` extends that of `from`. Needs `from <= to`. */
export function consistencyPath(from: number, to: number): Span[] {
  if (from === 0) return [];
  const [shared, siblings] = descend(to, from - 1, ({ end }) => end === from);
  return shared.start === 0 ? siblings : [shared, ...siblings];
}

export interface Tree {
  size: number;
  root: Uint8Array;
}

export function provesInclusion(
  sha256: Sha256,
  proof: readonly Uint8Array[],
  leaf: { index: number; hash: Uint8Array },
  tree: Tree,
): boolean {
  if (!isCount(leaf.index) || !isCount(tree.size) || leaf.index >= tree.size) return false;
  const path = inclusionPath(leaf.index, tree.size);
  if (!fits(proof, path)) return false;
  const root = proof.reduce(
    (hash, sibling, step) =>
      (path[step]?.start ?? 0) > leaf.index
        ? nodeHash(sha256, hash, sibling)
        : nodeHash(sha256, sibling, hash),
    leaf.hash,
  );
  return equalBytes(root, tree.root);
}

export function provesConsistency(
  sha256: Sha256,
  proof: readonly Uint8Array[],
  old: Tree,
  now: Tree,
): boolean {
  if (!isCount(old.size) || !isCount(now.size) || old.size > now.size) return false;
  const path = consistencyPath(old.size, now.size);
  if (!fits(proof, path)) return false;
  if (old.size === 0) return equalBytes(old.root, sha256(""));
  // The proof leaves out the shared subtree when that is the whole old tree.
  const first = path[0]?.end === old.size ? 1 : 0;
  let oldRoot = (first === 1 ? proof[0] : undefined) ?? old.root;
  let newRoot = oldRoot;
  for (const [step, sibling] of proof.slice(first).entries()) {
    const onLeft = (path[step + first]?.start ?? 0) < old.size;
    if (onLeft) oldRoot = nodeHash(sha256, sibling, oldRoot);
    newRoot = onLeft ? nodeHash(sha256, sibling, newRoot) : nodeHash(sha256, newRoot, sibling);
  }
  return equalBytes(oldRoot, old.root) && equalBytes(newRoot, now.root);
}

function isCount(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 0;
}

function fits(proof: readonly Uint8Array[], path: readonly Span[]): boolean {
  return proof.length === path.length && proof.every((hash) => hash.length === 32);
}
