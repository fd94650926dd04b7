// An export is JSON Lines: a header with the checkpoint, then the entries. It can be verified with no cluster.
import { z } from "zod";
import { toBase64 } from "../../../core/log/bytes.ts";
import { type Entry, entrySchema } from "../../../core/log/entry.ts";
import { parseCheckpoint } from "../../../core/log/note.ts";
import { sha256 } from "../../../core/log/sha256.ts";
import { type Verified, verifyLog } from "../../../core/log/verify.ts";
import type { LogClient } from "../../sdk/log/client.ts";
import { parseJsonLine, readLines } from "./lines.ts";

const FORMAT = 1;

const header = z.object({
  tuttiLogExport: z.int(),
  checkpoint: z.string(),
  firstIndex: z.int().min(0),
  /** Of the first entry, in the tree that ends with it. It stands in for the expired entries. */
  proof: z.array(z.base64()),
});

export async function* exportLog(log: LogClient): AsyncGenerator<object> {
  const checkpoint = await log.checkpoint();
  const { size } = parseCheckpoint(checkpoint);
  const firstIndex = Math.min((await log.read({ end: 0 })).firstIndex, size);
  const proof = firstIndex < size ? await log.inclusionProof(firstIndex, firstIndex + 1) : [];
  yield { tuttiLogExport: FORMAT, checkpoint, firstIndex, proof: proof.map(toBase64) };
  let next = firstIndex;
  for await (const entry of log.entries({ start: firstIndex, end: size })) {
    if (entry.index !== next) break;
    next += 1;
    yield entry;
  }
  if (next < size)
    throw new Error(`the export is incomplete: entry ${next} has expired meanwhile, or is missing`);
}

export async function verifyExport(file: string, verifierKey: string): Promise<Verified> {
  const lines = readLines(file);
  const first = (await lines.next()).value;
  const { tuttiLogExport, checkpoint, firstIndex, proof } =
    header.safeParse(first && parseJsonLine(first)).data ??
    fail(`${file} is not what \`tutti log export\` writes`);
  if (tuttiLogExport > FORMAT) fail(`${file} has export format ${tuttiLogExport}; upgrade Tutti to read it`);
  async function* entries(): AsyncGenerator<Entry> {
    for await (const line of lines) {
      yield entrySchema.safeParse(parseJsonLine(line)).data ?? fail(`${line.place} is not an entry`);
    }
  }
  const view = {
    entries,
    checkpoint: async () => checkpoint,
    firstIndex: async () => firstIndex,
    inclusionProof: async () => proof.map((hash) => Buffer.from(hash, "base64")),
    consistencyProof: async () => [],
  };
  const verified = await verifyLog(view, { sha256, verifierKey });
  // A header that claims that everything has expired leaves the lines unread.
  const unread = (await lines.next()).value;
  return unread ? fail(`${unread.place} is beyond the checkpoint, so nothing vouches for it`) : verified;
}

function fail(message: string): never {
  throw new Error(message);
}
