// Checks a Log from outside, trusting only its verifier key. Runs in Node and in browsers.
import { equalBytes, fromBase64, type Sha256 } from "./bytes.ts";
import { canonicalJson, type Entry, formatHash, leafHash, leafText, signedEntryText } from "./entry.ts";
import { isLogError, tampered } from "./errors.ts";
import { Frontier, nodesOf, provesConsistency, type Tree } from "./merkle.ts";
import { openCheckpoint, parseVerifierKey, type Verifier } from "./note.ts";

/** A Log as an untrusted server shows it. */
export interface LogView {
  checkpoint(): Promise<string>;
  entries(start: number, end: number): AsyncIterable<Entry>;
  /** The index of the oldest entry that retention has kept. */
  firstIndex(): Promise<number>;
  inclusionProof(index: number, size: number): Promise<Uint8Array[]>;
  consistencyProof(from: number, to: number): Promise<Uint8Array[]>;
}

export interface VerifyOptions {
  sha256: Sha256;
  verifierKey: string;
  /** A checkpoint from before, which the Log must still extend. */
  since?: string | undefined;
}

export interface Verified {
  origin: string;
  size: number;
  /** Entries before this one have expired, and were not read. */
  firstIndex: number;
  /** Keep it, and pass it as `since` next time. */
  checkpoint: string;
}

/** The entry's leaf hash, once it is known to be entry `index`, to match its `hash` and to follow `previous`. */
export function checkLink(sha256: Sha256, entry: Entry, index: number, previous?: string): Uint8Array {
  if (entry.index !== index) throw tampered(`entry ${index} is missing`, index);
  const hash = hashOf(sha256, entry);
  if (!hash || formatHash(hash) !== entry.hash)
    throw tampered(`entry ${index} does not match its hash`, index);
  if (index === 0 ? entry.prev_hash !== "" : previous !== undefined && entry.prev_hash !== previous) {
    throw tampered(`entry ${index} does not follow the entry before it`, index);
  }
  return hash;
}

function hashOf(sha256: Sha256, entry: Entry): Uint8Array | undefined {
  try {
    return leafHash(sha256, leafText(entry, canonicalJson(entry.data)));
  } catch {
    return undefined;
  }
}

/** Reads the whole Log. Throws a `tampered` LogError whose `details.index` is the first bad entry. */
export async function verifyLog(
  view: LogView,
  { sha256, verifierKey, since }: VerifyOptions,
): Promise<Verified> {
  const verifier = await parseVerifierKey(sha256, verifierKey);
  const old = since === undefined ? undefined : await openCheckpoint(since, verifier);
  const checkpoint = await view.checkpoint();
  const tree = await openCheckpoint(checkpoint, verifier);
  const firstIndex = await verifyKept(view, { sha256, verifier, tree });
  if (old && old.size > tree.size) {
    throw tampered(`the Log had ${old.size} entries, and now has ${tree.size}`, tree.size);
  }
  if (old && !provesConsistency(sha256, await view.consistencyProof(old.size, tree.size), old, tree)) {
    throw tampered(`the Log does not extend its earlier checkpoint of size ${old.size}`);
  }
  return { origin: tree.origin, size: tree.size, firstIndex, checkpoint };
}

/** Starts again where retention overtakes the reading. Gives the index from which it verified. */
async function verifyKept(view: LogView, walk: Omit<Walk, "frontier">): Promise<number> {
  const { size } = walk.tree;
  let firstIndex = await view.firstIndex();
  while (firstIndex < size) {
    const frontier = await frontierAt(view, walk.sha256, firstIndex);
    try {
      await verifyEntries(view.entries(firstIndex, size), { ...walk, frontier });
      return firstIndex;
    } catch (error) {
      firstIndex = isLogError(error, "tampered") ? await view.firstIndex() : 0;
      if (firstIndex <= frontier.size) throw error;
    }
  }
  return size;
}

/** The proof of a tree's last leaf is the frontier before it. A false one cannot lead to the signed root. */
async function frontierAt(view: LogView, sha256: Sha256, size: number): Promise<Frontier> {
  const proof = size === 0 ? [] : await view.inclusionProof(size, size + 1);
  if (proof.length !== nodesOf({ start: 0, end: size }).length || proof.some((hash) => hash.length !== 32)) {
    throw tampered(`the proof for entry ${size} is malformed`, size);
  }
  return new Frontier(sha256, size, proof.toReversed());
}

interface Walk {
  sha256: Sha256;
  verifier: Verifier;
  frontier: Frontier;
  tree: Tree;
}

async function verifyEntries(
  entries: AsyncIterable<Entry>,
  { sha256, verifier, frontier, tree }: Walk,
): Promise<void> {
  const first = frontier.size;
  let unsigned = first;
  let previous: string | undefined;
  for await (const entry of entries) {
    if (frontier.size === tree.size)
      throw tampered(`the checkpoint does not cover entry ${entry.index}`, tree.size);
    frontier.append(checkLink(sha256, entry, frontier.size, previous));
    previous = entry.hash;
    if (entry.signature === undefined) continue;
    const signature = fromBase64(entry.signature);
    if (!signature || !(await verifier.verify(signedEntryText(verifier.name, entry.hash), signature))) {
      throw tampered(`the commit of entries ${unsigned} to ${entry.index} has a false signature`, unsigned);
    }
    unsigned = frontier.size;
  }
  if (frontier.size < tree.size) throw tampered(`entry ${frontier.size} is missing`, frontier.size);
  if (!equalBytes(frontier.root(), tree.root)) {
    const index = unsigned < tree.size ? unsigned : first;
    throw tampered(`the entries from ${index} on are not those of the signed checkpoint`, index);
  }
}
