import { randomUUID } from "node:crypto";
import { describeIssues, messageOf } from "../../../core/lib/errors.ts";
import { appendRequest } from "../../../core/log/api.ts";
import { draftEntries } from "../../../core/log/draft.ts";
import { type EntryRef, type Fence, LIMITS, type NewEntry } from "../../../core/log/entry.ts";
import type { LogClient } from "../../sdk/log/client.ts";
import { type Line, parseJsonLine, readLines } from "./lines.ts";

export interface AppendFlags {
  type?: string;
  id?: string;
  text?: boolean;
  file?: string;
  fence?: Fence;
}

interface Sized {
  entry: NewEntry;
  bytes: number;
}

/** Reads and checks all of the input first, so that a bad line stores nothing. */
export async function appendFromFlags(
  log: LogClient,
  data: string | undefined,
  flags: AppendFlags,
): Promise<EntryRef[]> {
  const refs: EntryRef[] = [];
  for (const batch of inBatches(await readEntries(data, flags))) {
    try {
      refs.push(...(await log.append(batch, { fence: flags.fence })));
    } catch (error) {
      throw refs.length === 0
        ? error
        : new Error(`after the first ${refs.length} entries were stored: ${messageOf(error)}`);
    }
  }
  return refs;
}

async function readEntries(data: string | undefined, flags: AppendFlags): Promise<Sized[]> {
  const { file, type, id, text } = flags;
  if (type === undefined && (file === undefined || text)) throw new Error("give the entry's --type");
  if (file === undefined) {
    return [
      entryOf({ place: "the data", text: data ?? "null" }, { ...flags, text: text && data !== undefined }),
    ];
  }
  if (data !== undefined || id !== undefined)
    throw new Error("--file takes the place of the data and of --id");
  const entries = await Array.fromAsync(readLines(file), (line) => entryOf(line, flags));
  if (entries.length === 0) throw new Error("there are no entries to append");
  return entries;
}

function entryOf(line: Line, { type, id, text }: AppendFlags): Sized {
  const value = text
    ? line.text
    : parseJsonLine(line, type === undefined ? "" : " (for plain text, add --text)");
  const parsed = appendRequest.shape.entries.element.safeParse(
    type === undefined ? value : { type, id, data: value },
  );
  if (!parsed.success) {
    throw new Error(
      `${line.place} is not {"type", "data", "id"} (for bare data, add --type): ${describeIssues(parsed.error)}`,
    );
  }
  // With an id, an append that got no answer can be repeated.
  const entry = { ...parsed.data, id: parsed.data.id ?? randomUUID() };
  try {
    draftEntries([entry], { author: "", redact: false });
  } catch (error) {
    throw new Error(`${line.place}: ${messageOf(error).replace("entries[0].", "")}`);
  }
  return { entry, bytes: Buffer.byteLength(JSON.stringify(entry)) };
}

function* inBatches(entries: Sized[]): Generator<NewEntry[]> {
  let batch: NewEntry[] = [];
  let batchBytes = 0;
  for (const { entry, bytes } of entries) {
    if (batch.length === LIMITS.batchEntries || batchBytes + bytes > LIMITS.batchBytes) {
      yield batch;
      batch = [];
      batchBytes = 0;
    }
    batch.push(entry);
    batchBytes += bytes;
  }
  yield batch;
}
