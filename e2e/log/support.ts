import { randomBytes } from "node:crypto";
import { Nats } from "../../backends/jetstream/connection.ts";
import type { LogAddress } from "../../backends/jetstream/log/layout.ts";
import type { StoredLog } from "../../backends/jetstream/log/log.ts";
import { LogStore } from "../../backends/jetstream/log/store.ts";
import { draftEntries } from "../../core/ledger/draft.ts";
import type { Entry, EntryRef, Fence, NewEntry } from "../../core/ledger/entry.ts";
import { sha256 } from "../../core/ledger/sha256.ts";
import { type Verified, verifyLog } from "../../core/ledger/verify.ts";

export const SEED = Buffer.alloc(32, 1);

/** What one operator replica has: its own connection, and its own idea of each Log's head. */
export function replica(servers: string[]): { nats: Nats; store: LogStore } {
  const nats = new Nats({ servers });
  return { nats, store: new LogStore(nats, SEED) };
}

export async function createLog(
  store: LogStore,
  name = `log-${randomBytes(4).toString("hex")}`,
): Promise<LogAddress> {
  const address = { namespace: "team", name, epoch: "e1" };
  await store.streams.create(address, "uid");
  return address;
}

export function append(log: StoredLog, entries: NewEntry[], fence?: Fence): Promise<EntryRef[]> {
  return log.append({ drafts: draftEntries(entries, { author: "alice", redact: true }), fence });
}

export function numbered(count: number, from = 0): NewEntry[] {
  return Array.from({ length: count }, (_, offset) => ({ type: "n", data: from + offset }));
}

export async function* entriesOf(log: StoredLog, start = 0, end?: number): AsyncGenerator<Entry> {
  for (let next = start; ; ) {
    const page = await log.read({ start: next, end });
    yield* page.entries;
    if (page.next <= next) return;
    next = page.next;
  }
}

export function verify(log: StoredLog, since?: string): Promise<Verified> {
  const view = {
    checkpoint: () => log.checkpoint(),
    firstIndex: async () => (await log.stream.state()).firstIndex,
    entries: (start: number, end: number) => entriesOf(log, start, end),
    inclusionProof: log.inclusionProof.bind(log),
    consistencyProof: log.consistencyProof.bind(log),
  };
  return verifyLog(view, { sha256, verifierKey: log.signer.verifierKey, since });
}
