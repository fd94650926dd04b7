// The CHORUS log routes, over the native Log.
import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import type { StoredLog } from "../../backends/jetstream/log/log.ts";
import { PAGE_ENTRIES } from "../../backends/jetstream/log/reader.ts";
import { type Entry, entrySchema, originOf } from "../../core/log/entry.ts";
import { AUDIT_LOG } from "../../crds/schemas/log.ts";
import type { Logs } from "../../services/log/logs.ts";
import { Content, TEXT_TYPE, Upgrade } from "../http/replies.ts";
import { type Call, defineRoute, type Guarded, type Route, type Strings } from "../http/route.ts";
import { eventsOf, logOf } from "./routes.ts";

const HEALTH_MS = 1000;
const READ: Guarded<Logs> = {
  verb: "get",
  resource: "logs/entries",
  name: ({ query }) => query.log ?? AUDIT_LOG,
};

const number = z.string().optional();
const query = z.object({ log: z.string().optional().describe(`Default: ${AUDIT_LOG}.`) });
const timestamp = z.int().describe("Unix seconds.");
const listing = z.object({ entries: z.array(entrySchema), count: z.int(), timestamp, total: z.int() });
const summary = z.object({
  total_entries: z.int(),
  head_hash: z.string(),
  peer_id: z.string().describe("The Log's origin."),
  replicators: z.int().describe("Its copies in NATS."),
});
const tally = z
  .record(z.string(), z.int())
  .nullable()
  .describe("Null beyond 10,000 pairs of type and author.");
const statistics = summary.extend({
  entry_types: tally,
  authors: tally,
  first_entry_time: z.string().optional(),
  last_entry_time: z.string().optional(),
});

export const routes: Route<Logs>[] = [
  defineRoute({
    id: "getChorusHealth",
    method: "GET",
    path: "/api/health",
    summary: "Whether this replica answers, with a Log's size for a caller who may read it",
    access: "anonymous",
    query,
    reply: z.object({ status: z.literal("healthy"), timestamp, log_entries: z.int().optional() }),
    async handle(call, logs: Logs) {
      const name = call.query.log ?? AUDIT_LOG;
      const size = async (): Promise<number | undefined> => {
        if (!(await call.may({ verb: READ.verb, resource: READ.resource, name }))) return undefined;
        return (await (await find(logs, { namespace: call.namespace, name }))?.stream.state())?.size ?? 0;
      };
      const entries = await Promise.race([size().catch(() => undefined), pause(HEALTH_MS, call.signal)]);
      return { status: "healthy", timestamp: now(), log_entries: entries };
    },
  }),
  defineRoute({
    id: "getChorusStatus",
    method: "GET",
    path: "/api/status",
    summary: "A Log's size and head",
    access: READ,
    query,
    reply: z.object({ status: z.literal("running"), timestamp, api_version: z.string(), hypercore: summary }),
    async handle(call, logs: Logs) {
      const hypercore = summary.parse(await summarise(call, await find(logs, logOf(call))));
      return { status: "running", timestamp: now(), api_version: "v1", hypercore };
    },
  }),
  defineRoute({
    id: "listHypercoreEntries",
    method: "GET",
    path: "/api/hypercore/logs",
    summary: "A range of entries; the newest when neither end of it is given",
    access: READ,
    query: query.extend({ start: number, end: number, limit: number }),
    reply: listing,
    async handle(call, logs: Logs) {
      const { start, end, limit } = call.query;
      const refusal = refuseBadNumber({ start, end, limit });
      if (refusal) return refusal;
      const log = await find(logs, logOf(call));
      const most = limitOf(limit, 100);
      if (!start && !end) return listingOf(await log?.newest(most));
      return listingOf(
        await log?.read({ start: Number(start ?? 0), end: end ? Number(end) : undefined, limit: most }),
      );
    },
  }),
  defineRoute({
    id: "listRecentHypercoreEntries",
    method: "GET",
    path: "/api/hypercore/logs/recent",
    summary: "The newest entries, oldest first",
    access: READ,
    query: query.extend({ limit: number }),
    reply: listing,
    handle: async ({ query: { limit }, namespace, name }, logs: Logs) =>
      refuseBadNumber({ limit }) ??
      listingOf(await (await find(logs, { namespace, name }))?.newest(limitOf(limit, 50))),
  }),
  defineRoute({
    id: "listHypercoreEntriesSince",
    method: "GET",
    path: "/api/hypercore/logs/since/:index",
    summary: "Up to 1,000 entries after an index",
    access: READ,
    query,
    reply: listing.extend({ since_index: z.int() }),
    async handle(call, logs: Logs) {
      const refusal = refuseBadNumber({ index: call.params.index });
      if (refusal) return refusal;
      const index = Number(call.params.index);
      const page = await (await find(logs, logOf(call)))?.read({ start: index + 1 });
      return { ...listingOf(page), since_index: index };
    },
  }),
  defineRoute({
    id: "getHypercoreStatistics",
    method: "GET",
    path: "/api/hypercore/logs/stats",
    summary: "A Log's size and head, and counts of the entries that it keeps",
    access: READ,
    query,
    reply: statistics,
    async handle(call, logs: Logs): Promise<z.infer<typeof statistics>> {
      const log = await find(logs, logOf(call));
      if (!log) return { ...(await summarise(call, log)), entry_types: {}, authors: {} };
      const [head, counts, first] = await Promise.all([
        summarise(call, log),
        log.counts(),
        log.read({ limit: 1 }),
      ]);
      return {
        ...head,
        entry_types: counts ? Object.fromEntries(counts.types) : null,
        authors: counts ? Object.fromEntries(counts.authors) : null,
        first_entry_time: first.entries[0]?.timestamp,
      };
    },
  }),
  defineRoute({
    id: "followHypercoreEntries",
    method: "GET",
    path: "/api/ws/logs",
    summary: "A WebSocket with one entry a message: new ones, or all from `start`",
    access: READ,
    query: query.extend({ start: number }),
    produces: ["websocket"],
    async handle(call, logs: Logs) {
      const { query, signal } = call;
      const refusal = refuseBadNumber({ start: query.start });
      if (refusal) return refusal;
      const log = await find(logs, logOf(call));
      const start = query.start ? Number(query.start) : ((await log?.stream.state())?.size ?? 0);
      return new Upgrade(async (channel) => {
        while (!log && !logs.has(logOf(call)) && !signal.aborted) await pause(250, signal);
        for await (const events of eventsOf(await logs.follow(logOf(call), { start, signal }))) {
          for (const { data } of events) await channel.send(data);
        }
      });
    },
  }),
];

/** The audit log is made on first use, and reads as empty until then. */
async function find(logs: Logs, log: ReturnType<typeof logOf>): Promise<StoredLog | undefined> {
  return log.name === AUDIT_LOG && !logs.has(log) ? undefined : (await logs.open(log)).stored;
}

async function summarise(
  call: Call,
  log: StoredLog | undefined,
): Promise<z.infer<typeof summary> & { last_entry_time?: string }> {
  const [head, state] = await Promise.all([log?.tree.head(), log?.stream.state()]);
  return {
    total_entries: head?.size ?? 0,
    head_hash: head?.hash ?? "",
    peer_id: originOf(call.namespace, call.name),
    replicators: state?.replicas ?? 0,
    last_entry_time: head?.timestamp || undefined,
  };
}

function listingOf(page: { entries: Entry[]; total: number } | undefined): z.infer<typeof listing> {
  const { entries = [], total = 0 } = page ?? {};
  return { entries, count: entries.length, timestamp: now(), total };
}

/** In plain text, as CHORUS's clients expect. An empty value counts as none. */
function refuseBadNumber(parameters: Strings): Content | undefined {
  const isBad = (name: string, text = ""): boolean =>
    !/^\d{0,15}$/.test(text) || (name === "limit" && /^0+$/.test(text));
  const [bad] = Object.entries(parameters).find(([name, text]) => isBad(name, text)) ?? [];
  return bad === undefined
    ? undefined
    : new Content(`Invalid ${bad} parameter\n`, TEXT_TYPE, { status: 400 });
}

function limitOf(text: string | undefined, otherwise: number): number {
  return text ? Math.min(Number(text), PAGE_ENTRIES) : otherwise;
}

function now(): number {
  return Math.floor(Date.now() / 1000);
}
