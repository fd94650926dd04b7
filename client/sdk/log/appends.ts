// Appends that a client makes to one Log in one turn of the event loop share a request, which costs far more than an entry.
import { appendReply } from "../../../core/log/api.ts";
import { type EntryRef, type Fence, LIMITS, type NewEntry } from "../../../core/log/entry.ts";
import { TuttiError } from "../errors.ts";
import type { Transport } from "../transport.ts";

/** By this size, sharing saves nothing more. */
const MAX_SHARED_CHARACTERS = 256 * 1024;
/** Refusals that one caller can bring on all who share the request. After them, nothing is stored. */
const SOMEONES_FAULT = /^(UCXL-400-|UCXL-409-FENCED|UCXL-413-|HTTP-413)/;

/** One caller's append, serialised when it was made. */
export interface PreparedAppend {
  path: string;
  /** The body's text up to the entries. It holds the fence. */
  opening: string;
  entries: string;
  count: number;
  signal: AbortSignal | undefined;
}

interface Waiting {
  append: PreparedAppend;
  resolve(refs: EntryRef[]): void;
  reject(reason: unknown): void;
}

interface Group {
  members: Waiting[];
  count: number;
  characters: number;
}

/** By path and fence: the groups that can still be joined. */
const openGroups = new WeakMap<Transport, Map<string, Group>>();

export function prepareAppend(
  path: string,
  entries: readonly NewEntry[],
  { fence, signal }: { fence?: Fence | undefined; signal?: AbortSignal | undefined },
): PreparedAppend {
  const fenced = fence ? `"fence":${JSON.stringify({ lease: fence.lease, token: fence.token })},` : "";
  const text = JSON.stringify(entries).slice(1, -1);
  return { path, opening: `{${fenced}"entries":[`, entries: text, count: entries.length, signal };
}

/** One attempt. The result or error is the one that the append would have had alone. */
export async function sendAppend(transport: Transport, append: PreparedAppend): Promise<EntryRef[]> {
  const { signal } = append;
  signal?.throwIfAborted();
  let abort = (): void => {};
  try {
    return await new Promise((resolve, reject) => {
      abort = (): void => reject(signal?.reason);
      signal?.addEventListener("abort", abort);
      const waiting = { append, resolve, reject };
      // In company, an empty append would escape its refusal.
      if (append.count === 0) void deliver(transport, [waiting]);
      else join(transport, waiting);
    });
  } finally {
    signal?.removeEventListener("abort", abort);
  }
}

function join(transport: Transport, waiting: Waiting): void {
  const { path, opening, entries, count } = waiting.append;
  const groups = openGroups.get(transport) ?? new Map<string, Group>();
  const key = path + opening;
  const open = groups.get(key);
  if (
    open &&
    open.count + count <= LIMITS.batchEntries &&
    open.characters + entries.length <= MAX_SHARED_CHARACTERS
  ) {
    open.members.push(waiting);
    open.count += count;
    open.characters += entries.length;
    return;
  }
  const group = { members: [waiting], count, characters: entries.length };
  openGroups.set(transport, groups.set(key, group));
  setImmediate(() => {
    if (groups.get(key) === group) groups.delete(key);
    void deliver(transport, group.members);
  });
}

/** Settles every member, and never rejects. */
async function deliver(transport: Transport, all: Waiting[]): Promise<void> {
  const members = all.filter(({ append }) => !append.signal?.aborted);
  const first = members[0]?.append;
  if (!first) return;
  try {
    const { entries } = await transport.json(appendReply, {
      method: "POST",
      path: first.path,
      headers: { "content-type": "application/json" },
      body: Buffer.from(`${first.opening}${members.map(({ append }) => append.entries).join()}]}`),
      signal: members.every(({ append }) => append.signal === first.signal) ? first.signal : undefined,
    });
    for (const { append, resolve } of members) resolve(entries.splice(0, append.count));
  } catch (error) {
    if (members.length > 1 && error instanceof TuttiError && SOMEONES_FAULT.test(error.code)) {
      const half = members.length >> 1;
      await Promise.all(
        [members.slice(0, half), members.slice(half)].map((part) => deliver(transport, part)),
      );
    } else {
      for (const { reject } of members) reject(error);
    }
  }
}
