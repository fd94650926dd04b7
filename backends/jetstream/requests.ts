// Exchanges that the JetStream client offers only without a deadline, or with an extra round trip.
import { randomUUID } from "node:crypto";
import { JetStreamApiError } from "@nats-io/jetstream";
import { createInbox, type Msg, type MsgHdrs, type NatsConnection } from "@nats-io/transport-node";
import { z } from "zod";
import { NatsUnavailableError, REQUEST_TIMEOUT_MS } from "./connection.ts";

export interface Outgoing {
  subject: string;
  headers: MsgHdrs;
  body: string | Uint8Array;
}

const acknowledgement = z.object({
  error: z.object({ code: z.int(), err_code: z.int(), description: z.string() }).optional(),
  seq: z.int().default(0),
  duplicate: z.boolean().default(false),
});

/** Stores all of the messages or none. Several go as one atomic batch, which NATS syncs once. */
export async function publishAtomically(
  connection: NatsConnection,
  messages: readonly Outgoing[],
): Promise<{ seq: number; duplicate: boolean }> {
  const last = messages.at(-1);
  if (!last) throw new TypeError("there is nothing to publish");
  if (messages.length > 1) {
    const batchId = randomUUID();
    for (const [position, message] of messages.entries()) {
      message.headers.set("Nats-Batch-Id", batchId);
      message.headers.set("Nats-Batch-Sequence", String(position + 1));
      // One that is lost or refused makes the commit fail, so none needs a reply of its own.
      if (message !== last) connection.publish(message.subject, message.body, { headers: message.headers });
    }
    last.headers.set("Nats-Batch-Commit", "1");
  }
  const reply = await connection.request(last.subject, last.body, {
    headers: last.headers,
    timeout: REQUEST_TIMEOUT_MS,
  });
  const { error, ...stored } = acknowledgement.parse(reply.json());
  if (error) throw new JetStreamApiError(error);
  return stored;
}

export interface Gathering {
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
  { subject, request, limit, timeoutMs = REQUEST_TIMEOUT_MS, signal }: Gathering,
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
