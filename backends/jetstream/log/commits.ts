import { headers } from "@nats-io/transport-node";
import { concurrently } from "../../../core/lib/concurrently.ts";
import type { Commit } from "../../../core/log/commit.ts";
import { type EntryRef, formatHash } from "../../../core/log/entry.ts";
import { LogError } from "../../../core/log/errors.ts";
import { JETSTREAM, type NatsClients, refusedWith } from "../connection.ts";
import { publishAtomically } from "../requests.ts";
import { encodeCommit, HEAD_HEADER, messageId, type StoredMessage } from "./layout.ts";
import type { LogStream } from "./stream.ts";
import type { StoredTree } from "./tree.ts";

/** Each answer may bring a whole entry. */
const LOOKUPS_AT_ONCE = 64;

/** After `outrun` and `duplicate`, nothing of the commit is stored, and nothing of it ever will be. */
export type CommitResult = "stored" | "outrun" | "duplicate";

/**
 * Stores a commit if the stream is still at its base. Without an answer the very same commit is sent
 * again, and never a new plan: at most one copy can take that position.
 */
export function storeCommit(stream: LogStream, commit: Commit, deadline: number): Promise<CommitResult> {
  let sent = 0;
  return stream.call(async (clients) => {
    sent += 1;
    const commitResult = await send(clients, stream, commit);
    const certain = commitResult === "stored" || (sent === 1 && !stream.nats.clustered);
    return certain ? commitResult : resultAfterRefusal(stream, commit, commitResult);
  }, deadline);
}

async function send(
  { connection, manager }: NatsClients,
  stream: LogStream,
  commit: Commit,
): Promise<CommitResult> {
  try {
    const { duplicate } = await publishAtomically(connection, encodeCommit(stream.root, commit));
    return duplicate ? "duplicate" : "stored";
  } catch (error) {
    if (refusedWith(error, JETSTREAM.wrongLastSequence, JETSTREAM.wrongLastSequenceUnknown)) return "outrun";
    if (refusedWith(error, JETSTREAM.batchHasDuplicate)) return "duplicate";
    // Nobody listens, either during an election or because the stream is gone. This throws if it is gone.
    if (isUnheard(error)) await manager.streams.info(stream.name);
    throw error;
  }
}

function isUnheard(error: unknown): boolean {
  return error instanceof Error && error.message.includes("no responders");
}

/**
 * A copy may be refused because an earlier one got through. And for a moment a deposed leader still hears the
 * stream's messages, and may be the first to refuse one that the new leader stores. What it says is missing
 * proves nothing either, so only a stored message decides.
 */
async function resultAfterRefusal(
  stream: LogStream,
  commit: Commit,
  refusal: CommitResult,
): Promise<CommitResult> {
  const { base, head } = commit;
  const witness = await witnessOf(stream, commit);
  if (witness) return witness.headers?.get(HEAD_HEADER) === commit.sealedHead ? "stored" : "outrun";
  if (refusal === "duplicate") {
    const ids = commit.drafts.flatMap(({ id }) => id ?? []);
    if ((await indexesOf(stream, ids)).values().some((index) => index < base.size)) return refusal;
  }
  const { size, firstIndex } = await stream.state();
  if (firstIndex >= head.size) {
    throw new LogError("unavailable", "the entries may have been stored, and may since have expired");
  }
  // Only a lone server cannot be behind, so there the stream has been cut short.
  if (size < base.size && !stream.nats.clustered) return refusal;
  // All has expired, and the stream ends where this commit does not.
  if (firstIndex === size && size > base.size) return "outrun";
  throw new Error("another write to the stream is still under way");
}

/** The message at the commit's last position, or the end of a shorter commit that took its first. */
async function witnessOf(stream: LogStream, { base, head }: Commit): Promise<StoredMessage | undefined> {
  const tip = await stream.last();
  if (!tip || tip.index < base.size) return undefined;
  if (tip.index >= head.size) return stream.at(head.size - 1);
  // A tip that ends no commit may be the middle of this one.
  return tip.headers?.has(HEAD_HEADER) ? tip : undefined;
}

/** Which of these ids the Log has stored within the window, and where. */
export async function findStored(
  stream: LogStream,
  tree: StoredTree,
  ids: readonly string[],
): Promise<Map<string, EntryRef>> {
  const stored = new Map<string, EntryRef>();
  await concurrently(await indexesOf(stream, ids), LOOKUPS_AT_ONCE, async ([id, index]) => {
    stored.set(id, { index, hash: formatHash(await tree.node({ level: 0, last: index })) });
  });
  return stored;
}

async function indexesOf(stream: LogStream, ids: readonly string[]): Promise<Map<string, number>> {
  const indexes = new Map<string, number>();
  await concurrently(ids, LOOKUPS_AT_ONCE, async (id) => {
    const index = await indexOfId(stream, id);
    if (index !== undefined) indexes.set(id, index);
  });
  return indexes;
}

/**
 * NATS names a duplicate's position only in reply to a lone message, and has no call to ask. So this
 * offers one that can never be stored: NATS looks at its id first, and then refuses its rollup.
 */
function indexOfId(stream: LogStream, id: string): Promise<number | undefined> {
  const fields = headers();
  fields.set("Nats-Msg-Id", messageId(id));
  fields.set("Nats-Rollup", "never");
  return stream.call(async ({ connection }) => {
    try {
      const { seq } = await publishAtomically(connection, [
        { subject: `${stream.root}.id`, headers: fields, body: "" },
      ]);
      return seq - 1;
    } catch (error) {
      if (refusedWith(error, JETSTREAM.rollupFailed)) return undefined;
      throw error;
    }
  });
}
