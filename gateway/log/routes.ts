import { JetStreamApiError } from "@nats-io/jetstream";
import { z } from "zod";
import { NatsUnavailableError } from "../../backends/jetstream/connection.ts";
import { PAGE_ENTRIES, type Page } from "../../backends/jetstream/log/reader.ts";
import {
  ackRequest,
  appendReply,
  appendRequest,
  type EntryPage,
  nextReply,
  nextRequest,
  pageReply,
  proofReply,
} from "../../core/log/api.ts";
import { toBase64 } from "../../core/log/bytes.ts";
import { LIMITS } from "../../core/log/entry.ts";
import { LogError, type LogProblem } from "../../core/log/errors.ts";
import type { Logs } from "../../services/log/logs.ts";
import { GatewayError } from "../http/errors.ts";
import { durationOf } from "../http/json.ts";
import { Content, EventStream, type ServerEvent, TEXT_TYPE } from "../http/replies.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";

const LOG = "/v1/namespaces/:namespace/logs/:name";
const READ = { verb: "get", resource: "logs/entries" } as const;
const CONSUME = { verb: "update", resource: "logs/entries" } as const;

const count = z
  .string()
  .regex(/^\d{1,15}$/, "must be a whole number, 0 or more")
  .transform(Number);

const readQuery = z
  .object({
    start: count.optional().describe("The first index. Default 0."),
    end: count.optional().describe("The index after the last."),
    limit: count.pipe(z.int().min(1).max(PAGE_ENTRIES)).optional().describe("Default 100."),
    type: z.string().min(1).max(LIMITS.typeLength).optional(),
    follow: z
      .stringbool()
      .default(false)
      .describe("Streams server-sent events; resumes from `Last-Event-ID`."),
  })
  .refine(
    ({ follow, end, limit }) => !follow || (end ?? limit) === undefined,
    "follow takes no end or limit",
  );

export const routes: Route<Logs>[] = [
  defineRoute({
    id: "appendEntries",
    method: "POST",
    path: `${LOG}/entries`,
    summary: "Append entries, and answer once they are on disk",
    access: { verb: "create", resource: "logs/entries" },
    body: appendRequest,
    // With room to spare, so that the refusal that a caller meets names the limit on the data itself.
    limits: { bytes: LIMITS.batchBytes + 2 ** 20, depth: 2 * LIMITS.depth },
    reply: appendReply,
    handle: async (call, logs: Logs) => ({
      entries: await logs.append(logOf(call), { author: call.caller.username, ...call.body }),
    }),
  }),
  defineRoute({
    id: "readEntries",
    method: "GET",
    path: `${LOG}/entries`,
    summary: "Read a range of entries, or follow the Log",
    access: READ,
    query: readQuery,
    reply: pageReply,
    produces: ["text/event-stream"],
    async handle(call, logs: Logs): Promise<EntryPage | EventStream> {
      const { follow, limit = 100, ...range } = call.query;
      if (!follow) return logs.read(logOf(call), { ...range, limit });
      const start = resumptionOf(call) ?? range.start ?? 0;
      const types = range.type === undefined ? [] : [range.type];
      return new EventStream(eventsOf(await logs.follow(logOf(call), { start, types, signal: call.signal })));
    },
  }),
  defineRoute({
    id: "getCheckpoint",
    method: "GET",
    path: `${LOG}/checkpoint`,
    summary: "The Log's size and Merkle root, as a signed note",
    access: READ,
    produces: ["text/plain"],
    handle: async (call, logs: Logs) => new Content(await logs.checkpoint(logOf(call)), TEXT_TYPE),
  }),
  defineRoute({
    id: "proveInclusion",
    method: "GET",
    path: `${LOG}/proof/inclusion`,
    summary: "The RFC 6962 proof that an entry is in the tree of a given size",
    access: READ,
    query: z.object({ index: count, size: count }),
    reply: proofReply,
    async handle(call, logs: Logs) {
      const { stored } = await logs.open(logOf(call));
      return { hashes: (await stored.inclusionProof(call.query.index, call.query.size)).map(toBase64) };
    },
  }),
  defineRoute({
    id: "proveConsistency",
    method: "GET",
    path: `${LOG}/proof/consistency`,
    summary: "The RFC 6962 proof that the tree of one size extends that of another",
    access: READ,
    query: z.object({ from: count, to: count }),
    reply: proofReply,
    async handle(call, logs: Logs) {
      const { stored } = await logs.open(logOf(call));
      return { hashes: (await stored.consistencyProof(call.query.from, call.query.to)).map(toBase64) };
    },
  }),
  defineRoute({
    id: "takeEntries",
    method: "POST",
    path: `${LOG}/consumers/:group/next`,
    summary: "Take a group's next entries; each comes again until it is acknowledged",
    access: CONSUME,
    body: nextRequest,
    reply: nextReply,
    async handle(call, logs: Logs) {
      const { wait, ackWait, ...take } = call.body;
      const waitMs = durationOf("wait", wait, "0", "5m");
      const ackWaitMs = durationOf("ackWait", ackWait, "1s", "24h");
      const queue = await logs.queue(logOf(call), call.params.group);
      return queue.next({ ...take, waitMs, ackWaitMs, signal: waitMs ? call.linger() : call.signal });
    },
  }),
  defineRoute({
    id: "acknowledgeEntries",
    method: "POST",
    path: `${LOG}/consumers/:group/ack`,
    summary: "Finish entries, give them back, or ask for more time",
    access: CONSUME,
    body: ackRequest,
    async handle(call, logs: Logs) {
      const { stored } = await logs.open(logOf(call));
      await stored.queue(call.params.group).acknowledge(call.body.receipts, call.body.verdict);
    },
  }),
  defineRoute({
    id: "deleteGroup",
    method: "DELETE",
    path: `${LOG}/consumers/:group`,
    summary: "Forget a group and its position",
    access: CONSUME,
    handle: async (call, logs: Logs) =>
      (await logs.open(logOf(call))).stored.queue(call.params.group).delete(),
  }),
];

export function logOf({ namespace, name }: Call): { namespace: string; name: string } {
  return { namespace, name };
}

function resumptionOf({ headers }: Call): number | undefined {
  const last = headers["last-event-id"];
  if (!last) return undefined;
  const index = count.safeParse(last).data;
  if (index === undefined) throw new GatewayError(400, "Last-Event-ID must be the index of an entry");
  return index + 1;
}

/** Followers who are at the same place get the same page, so it is serialised once. */
const serialised = new WeakMap<Page, ServerEvent[]>();

export async function* eventsOf(pages: AsyncIterable<Page>): AsyncGenerator<ServerEvent[]> {
  for await (const page of pages) {
    const events =
      serialised.get(page) ?? page.entries.map((entry) => ({ id: entry.index, data: JSON.stringify(entry) }));
    serialised.set(page, events);
    yield events;
  }
}

const ANSWERS: Record<LogProblem, [status: number, code?: string]> = {
  invalid: [400, "INVALID_PAYLOAD"],
  "read-only": [403, "READ_ONLY"],
  "not-found": [404],
  fenced: [409, "FENCED"],
  tampered: [409, "TAMPERED"],
  "too-large": [413],
  busy: [429],
  unavailable: [503, "LOG_NOT_READY"],
};

/** For the routes of every kind that is built on Logs. */
export function translateLogError(error: unknown): GatewayError | undefined {
  if (error instanceof LogError) {
    const [status, code] = ANSWERS[error.problem];
    return new GatewayError(status, error.message, { code, details: error.details });
  }
  if (error instanceof NatsUnavailableError) {
    return new GatewayError(503, `${error.message}; a write may still take effect`, {
      code: "STORAGE_UNAVAILABLE",
    });
  }
  if (!(error instanceof JetStreamApiError)) return undefined;
  return new GatewayError(500, `NATS refused: ${error.message}`, { code: "STORAGE_FAILED", cause: error });
}
