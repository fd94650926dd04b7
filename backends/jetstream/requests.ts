// Exchanges that the JetStream client offers only without a deadline, or with an extra round trip.
import { randomUUID } from "node:crypto";
import { JetStreamApiError } from "@nats-io/jetstream";
import {
  createInbox,
  type Msg,
  type MsgHdrs,
  MsgHdrsImpl,
  type NatsConnection,
} from "@nats-io/transport-node";
import { z } from "zod";
import { NatsUnavailableError, REQUEST_TIMEOUT_MS } from "./connection.ts";

export interface Outgoing {
  subject: string;
  headers: MsgHdrs;
  body: string | Uint8Array;
}

/** The client encodes text into memory of its own each time, which costs several times more than Buffer's pool. */
export class PooledHeaders extends MsgHdrsImpl {
  override encode(): Uint8Array {
    return Buffer.from(this.toString());
  }
}

const acknowledgement = z.object({
  error: z.object({ code: z.int(), err_code: z.int(), description: z.string() }).optional(),
  seq: z.int().default(0),
  duplicate: z.boolean().default(false),
});

/** Stores all of the messages or none. Several go as one atomic batch, which NATS syncs once. */
export async function publishAtomically(
  connection: NatsConnection,
  messages: Iterable<Outgoing>,
): Promise<{ seq: number; duplicate: boolean }> {
  const batchId = randomUUID();
  let sent = 0;
  const enlist = ({ headers }: Outgoing): MsgHdrs => {
    headers.set("Nats-Batch-Id", batchId);
    headers.set("Nats-Batch-Sequence", String(++sent));
    return headers;
  };
  let last: Outgoing | undefined;
  for (const message of messages) {
    // One that is lost or refused makes the commit fail, so none needs a reply of its own.
    if (last) connection.publish(last.subject, bytesOf(last), { headers: enlist(last) });
    // Lets the client write the first. Opening a batch is a third of NATS' time, in which the rest can be made.
    if (sent === 1) await Promise.resolve();
    last = message;
  }
  if (!last) throw new TypeError("there is nothing to publish");
  if (sent > 0) enlist(last).set("Nats-Batch-Commit", "1");
  const reply = await connection.request(last.subject, bytesOf(last), {
    headers: last.headers,
    timeout: REQUEST_TIMEOUT_MS,
  });
  const { error, ...stored } = acknowledgement.parse(reply.json());
  if (error) throw new JetStreamApiError(error);
  return stored;
}

function bytesOf({ body }: Outgoing): Uint8Array {
  return typeof body === "string" ? Buffer.from(body) : body;
}

export interface GatherOptions {
  subject: string;
  request: object;
  /** Stop at this many, without waiting for a status message. */
  limit: number;
  timeoutMs?: number;
  /** Ends it early, with what has come. */
  signal?: AbortSignal | undefined;
}

/** Sends a request whose answer is a run of messages, ended by one that holds only a status. */
export async function gather(
  connection: NatsConnection,
  { subject, request, limit, timeoutMs = REQUEST_TIMEOUT_MS, signal }: GatherOptions,
): Promise<{ messages: Msg[]; status: number }> {
  const messages: Msg[] = [];
  const ended = Promise.withResolvers<number>();
  const reply = createInbox();
  let expected = limit;
  let status = 200;
  const subscription = connection.subscribe(reply, {
    callback: (error, message) => {
      if (error) return ended.reject(error);
      if (message.headers?.code) {
        status = message.headers.code;
        // A replicated consumer's status can overtake its messages, but says how many will not come.
        const unsent = message.headers.get("Nats-Pending-Messages");
        expected = unsent ? limit - Number(unsent) : 0;
      } else {
        messages.push(message);
      }
      if (messages.length >= expected) ended.resolve(status);
    },
  });
  const stop = (): void => ended.resolve(408);
  const timer = setTimeout(() => {
    if (messages.length > 0) stop();
    else ended.reject(new NatsUnavailableError("NATS is unavailable: it did not answer in time"));
  }, timeoutMs);
  signal?.addEventListener("abort", stop);
  try {
    if (signal?.aborted) stop();
    else connection.publish(subject, JSON.stringify(request), { reply });
    return { messages, status: await ended.promise };
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", stop);
    subscription.unsubscribe();
  }
}
