import type { FastifyReply } from "fastify";
import { GatewayError } from "./errors.ts";
import { STALL_MS, sendEvents } from "./events.ts";
import type { Exchange } from "./exchange.ts";
import { parseInput, parseJson } from "./json.ts";
import { Content, EventStream, JSON_TYPE, RawReply, Upgrade } from "./replies.ts";
import { rawBody } from "./route.ts";
import { acceptWebSocket } from "./websocket.ts";

const JSON_MEDIA = /^application\/([\w.-]+\+)?json\s*(;|$)/i;
const NO_BYTES = Buffer.alloc(0);

/** Parses an admitted call's input, runs its handler, and sends what that returns. It never rejects. */
export async function respond(exchange: Exchange): Promise<void> {
  const { route, deps } = exchange.mounted;
  try {
    if (route.query) exchange.query = parseInput(route.query, exchange.request.query, "query");
    if (route.body) exchange.body = parseInput(route.body, bodyOf(exchange), "body");
    await send(exchange, await route.handle(exchange, deps));
  } catch (error) {
    sendError(exchange.reply, exchange.describe(error));
  }
}

export function sendError({ raw: response, request }: FastifyReply, error: GatewayError): void {
  if (response.headersSent) {
    if (!response.writableEnded) response.destroy();
    return;
  }
  if (error.retryAfterSeconds !== undefined) response.setHeader("retry-after", error.retryAfterSeconds);
  // The API server's connection may date from before its CA was known. A new one is verified afresh.
  if (error.status === 401) response.setHeader("www-authenticate", "Bearer").setHeader("connection", "close");
  response.statusCode = error.status;
  response.setHeader("content-type", JSON_TYPE).end(JSON.stringify(error.toBody(request)));
}

function bodyOf({ request, headers, mounted: { route } }: Exchange): unknown {
  const bytes = (request.body as Buffer | undefined) ?? NO_BYTES;
  if (route.body === rawBody) return bytes;
  if (bytes.length === 0) return undefined;
  const type = headers["content-type"];
  if (type !== undefined && !JSON_MEDIA.test(type)) {
    throw new GatewayError(415, "the body must be JSON, sent with `Content-Type: application/json`");
  }
  return parseJson(bytes, route.limits?.depth);
}

function send(exchange: Exchange, result: unknown): Promise<void> | void {
  const { request, reply } = exchange;
  if (reply.raw.headersSent || reply.raw.destroyed) return;
  if (result instanceof Content) return sendContent(exchange, result);
  if (result instanceof RawReply) return result.respond(request.raw, reply.raw);
  if (result instanceof Upgrade) return upgrade(exchange, result);
  if (result instanceof EventStream) {
    return sendEvents(reply.raw, result, {
      signal: exchange.linger(),
      describe: (error) => exchange.describe(error).toBody(request),
      hold: (bytes) => exchange.hold(bytes),
    });
  }
  if (result !== undefined) return sendContent(exchange, new Content(JSON.stringify(result), JSON_TYPE));
  reply.raw.writeHead(exchange.mounted.route.status ?? 204).end();
}

function sendContent(exchange: Exchange, { body, type, status, headers = {} }: Content): void {
  const { route } = exchange.mounted;
  const response = exchange.reply.raw;
  const length = Buffer.byteLength(body);
  exchange.unreserve();
  // A read can be refused even now. After a write, the caller must hear how it went.
  response.once("close", exchange.hold(length, route.method === "GET"));
  response.writeHead(status ?? route.status ?? 200, {
    ...headers,
    "content-type": type,
    "content-length": length,
  });
  response.end(body);
  if (length > response.writableHighWaterMark) response.setTimeout(STALL_MS, () => response.destroy());
}

function upgrade(exchange: Exchange, accepted: Upgrade): void {
  const { request, reply, headers, mounted } = exchange;
  if (headers.upgrade?.toLowerCase() !== "websocket")
    throw new GatewayError(426, "this route is a WebSocket");
  const signal = exchange.linger();
  signal.throwIfAborted();
  reply.raw.statusCode = 101;
  acceptWebSocket(request.raw, accepted, {
    signal,
    maxMessageBytes: mounted.maxBytes,
    describe: (error) => exchange.describe(error),
    hold: (bytes) => exchange.hold(bytes),
  });
}
