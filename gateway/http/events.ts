import { once } from "node:events";
import type { ServerResponse } from "node:http";
import { type ErrorBody, HEARTBEAT_MS } from "../../core/http/api.ts";
import type { EventStream, ServerEvent } from "./replies.ts";

/** A reader that takes nothing for this long is cut off. */
export const STALL_MS = 30_000;

function formatEvent({ id, event, data }: ServerEvent): string {
  const field = (name: string, value: string | number | undefined): string =>
    value === undefined ? "" : `${name}: ${String(value).replace(/[\r\n]/g, " ")}\n`;
  return `${field("id", id)}${field("event", event)}data: ${data.replace(/\r\n?|\n/g, "\ndata: ")}\n\n`;
}

interface Options {
  signal: AbortSignal;
  describe(error: unknown): ErrorBody;
  /** Accounts for bytes that wait for the reader, until the function that it returns is called. It throws to refuse. */
  hold(bytes: number): () => void;
}

/** Sends a stream to its end. It never rejects. */
export async function sendEvents(
  response: ServerResponse,
  { events }: EventStream,
  options: Options,
): Promise<void> {
  const { signal, describe, hold } = options;
  response.writeHead(200, { "content-type": "text/event-stream", "x-accel-buffering": "no" });
  response.write(":\n\n");
  const heartbeat = setInterval(() => response.writableNeedDrain || response.write(":\n\n"), HEARTBEAT_MS);
  try {
    for await (const batch of events) {
      signal.throwIfAborted();
      const text = Array.isArray(batch) ? batch.map(formatEvent).join("") : formatEvent(batch);
      const release = hold(text.length);
      try {
        if (!response.write(text)) await drained(response, signal);
      } finally {
        release();
      }
    }
    signal.throwIfAborted();
  } catch (error) {
    if (response.writableNeedDrain) response.destroy();
    else response.write(formatEvent({ event: "error", data: JSON.stringify(describe(error)) }));
  } finally {
    clearInterval(heartbeat);
    response.end();
  }
}

async function drained(response: ServerResponse, signal: AbortSignal): Promise<void> {
  const stalled = setTimeout(() => response.destroy(), STALL_MS);
  await once(response, "drain", { signal }).finally(() => clearTimeout(stalled));
}
