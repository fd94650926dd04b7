import { type Head, sealHead, treeOf } from "../../../core/log/head.ts";
import { addToTile, tileNumber } from "../../../core/log/tile.ts";
import { decodeEntry, storedBytes } from "./layout.ts";
import type { StoredLog } from "./log.ts";
import { type CheckedEntry, scrub } from "./scrub.ts";
import type { StreamState } from "./stream.ts";

/** So that one Log's backlog cannot hold up the others. */
const ENTRIES_A_PASS = 20_000;

export interface Retention {
  /** Entries from before this time, in milliseconds, have expired. */
  cutoff?: number | undefined;
  maxBytes?: number | undefined;
}

export interface Expiry {
  /** The entries before this may now be purged. */
  firstIndex: number;
  /** More have expired than one pass takes. */
  unfinished: boolean;
}

/** When the oldest entry was committed, in milliseconds. */
export async function oldestTime(log: StoredLog, state: StreamState): Promise<number | undefined> {
  const oldest = state.firstIndex < state.size ? await log.stream.at(state.firstIndex) : undefined;
  return oldest && Date.parse(decodeEntry(oldest).timestamp);
}

/** Verifies the entries that have expired, and copies their hashes to the archive. It removes nothing. */
export async function archiveExpired(
  log: StoredLog,
  head: Head,
  state: StreamState,
  retention: Retention,
): Promise<Expiry> {
  const { cutoff = 0, maxBytes = Number.POSITIVE_INFINITY } = retention;
  const tree = treeOf(head);
  let { firstIndex, bytes } = state;
  const hasExpired = ({ entry, message }: CheckedEntry): boolean => {
    if (bytes <= maxBytes && Date.parse(entry.timestamp) >= cutoff) return false;
    bytes -= storedBytes(message);
    return true;
  };
  while (firstIndex < head.size) {
    if (firstIndex - state.firstIndex >= ENTRIES_A_PASS) return { firstIndex, unfinished: true };
    const page = await scrub(log, tree, firstIndex);
    const kept = page.findIndex((checked) => !hasExpired(checked));
    const expired = kept < 0 ? page : page.slice(0, kept);
    await archive(log, expired);
    firstIndex += expired.length;
    if (kept >= 0) return { firstIndex, unfinished: false };
  }
  await archiveHead(log, head);
  return { firstIndex, unfinished: false };
}

async function archive(log: StoredLog, expired: readonly CheckedEntry[]): Promise<void> {
  for (const [number, members] of Map.groupBy(expired, ({ entry }) => tileNumber(entry.index))) {
    const tile = await log.archive.tile(number);
    for (const { entry, hashes } of members) addToTile(tile.value, entry.index, hashes);
    await log.archive.putTile(number, tile);
  }
}

/** The last message is about to go, and the next writer needs the head that it holds. */
async function archiveHead(log: StoredLog, head: Head): Promise<void> {
  const { version } = await log.archive.sealedHead();
  // A head that is no longer the last must not replace a later one.
  if ((await log.stream.state()).size !== head.size) return;
  await log.archive.putSealedHead({ value: sealHead(log.signer, head), version });
}
