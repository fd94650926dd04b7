import { randomBytes } from "node:crypto";
import { headers } from "@nats-io/transport-node";
import * as assert from "uvu/assert";
import { Nats } from "../../backends/jetstream/connection.ts";
import type { LogAddress, StoredMessage } from "../../backends/jetstream/log/layout.ts";
import type { StoredLog } from "../../backends/jetstream/log/log.ts";
import { Provisioner } from "../../backends/jetstream/log/provision.ts";
import { LogStore } from "../../backends/jetstream/log/store.ts";
import { publishAtomically } from "../../backends/jetstream/requests.ts";
import { draftEntries } from "../../core/log/draft.ts";
import type { Entry, EntryRef, Fence, NewEntry } from "../../core/log/entry.ts";
import { sha256 } from "../../core/log/sha256.ts";
import { type Verified, verifyLog } from "../../core/log/verify.ts";
import { eventually } from "../support/eventually.ts";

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

export async function messagesOf(log: StoredLog): Promise<StoredMessage[]> {
  return (await log.reader.messages({ start: 0, end: (await log.stream.state()).size })).messages;
}

/** Does what someone with NATS' credentials could: makes the stream again, with these messages. */
export async function remake(log: StoredLog, messages: StoredMessage[]): Promise<void> {
  const streams = new Provisioner(log.stream.nats);
  await streams.delete(log.address);
  await streams.create(log.address, "uid");
  for (const { subject, body, headers: stored } of messages) {
    const fields = headers();
    for (const [key, [value = ""]] of stored ?? []) if (key.startsWith("Tutti-")) fields.set(key, value);
    await publishAtomically(log.stream.nats.clients().connection, [{ subject, body, headers: fields }]);
  }
}

export interface Load {
  /** By id. */
  acknowledged: Map<string, EntryRef>;
  stop(): Promise<void>;
}

/** Each writer appends pairs of entries, and repeats a pair, with its ids, until it is acknowledged. */
export function startLoad(writers: ((entries: NewEntry[]) => Promise<EntryRef[]>)[]): Load {
  const acknowledged = new Map<string, EntryRef>();
  let stopping = false;
  const running = writers.map(async (write, writer) => {
    for (let round = 0; !stopping; round++) {
      const ids = [`${writer}-${round}-a`, `${writer}-${round}-b`];
      const entries = ids.map((id) => ({ type: "load", id, data: id }));
      const refs = await eventually(() => write(entries));
      for (const [position, ref] of refs.entries()) acknowledged.set(ids[position] ?? "", ref);
    }
  });
  return {
    acknowledged,
    async stop() {
      stopping = true;
      await Promise.all(running);
    },
  };
}

/** Waits until every one of the load's writers has had another append acknowledged. */
export async function progress({ acknowledged }: Load, writers: number): Promise<void> {
  const before = acknowledged.size;
  const active = (): Set<string | undefined> =>
    new Set(
      acknowledged
        .keys()
        .drop(before)
        .map((id) => id.split("-")[0]),
    );
  await eventually(() => acknowledged.size > before + 8 * writers && active().size === writers);
}

/** The Log holds what was acknowledged, each once and where it was said to be, and nothing else. */
export function assertHolds(entries: Entry[], { acknowledged }: Load): void {
  assert.is(entries.length, acknowledged.size);
  for (const { data, index, hash } of entries) assert.equal(acknowledged.get(String(data)), { index, hash });
}
