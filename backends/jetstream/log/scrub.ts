import { equalBytes } from "../../../core/log/bytes.ts";
import type { Entry } from "../../../core/log/entry.ts";
import { tampered } from "../../../core/log/errors.ts";
import { Frontier, inclusionPath, nodesOf, provesInclusion, type Tree } from "../../../core/log/merkle.ts";
import { sha256 } from "../../../core/log/sha256.ts";
import { checkLink } from "../../../core/log/verify.ts";
import { decodeEntry, hashesOf, type StoredMessage } from "./layout.ts";
import type { StoredLog } from "./log.ts";

export interface CheckedEntry {
  entry: Entry;
  message: StoredMessage;
  /** Of the subtrees that end here, by level. */
  hashes: Uint8Array[];
}

/**
 * Reads up to `limit` entries from `start`, and proves that they are the tree's: each is chained to the
 * next, and the last is in the tree. Needs `start < tree.size`.
 */
export async function scrub(
  log: StoredLog,
  tree: Tree,
  start: number,
  limit?: number,
): Promise<CheckedEntry[]> {
  const { messages } = await log.reader.messages({ start, end: tree.size, limit });
  const edge = await Promise.all(nodesOf({ start: 0, end: start }).map((id) => log.tree.node(id)));
  const frontier = new Frontier(sha256, start, edge);
  const checked: CheckedEntry[] = [];
  for (const message of messages) {
    const entry = decodeEntry(message);
    const hashes = frontier.append(checkLink(sha256, entry, frontier.size, checked.at(-1)?.entry.hash));
    if (!equalBytes(Buffer.concat(hashes), Buffer.concat(hashesOf(message, entry)))) {
      throw tampered(`the tree's hashes at entry ${entry.index} are false`, entry.index);
    }
    checked.push({ entry, message, hashes });
  }
  const hash = checked.at(-1)?.hashes[0];
  if (!hash) throw tampered(`entry ${start} is missing`, start);
  const index = frontier.size - 1;
  if (
    !provesInclusion(sha256, await log.tree.roots(inclusionPath(index, tree.size)), { index, hash }, tree)
  ) {
    throw tampered(`entries ${start} to ${index} are not those that were committed`, start);
  }
  return checked;
}
