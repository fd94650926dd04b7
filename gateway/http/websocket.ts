import type { IncomingMessage } from "node:http";
import { type WebSocket, WebSocketServer } from "ws";
import { aborted } from "../../backends/clock/pause.ts";
import { HEARTBEAT_MS } from "../../core/http/api.ts";
import { GatewayError } from "./errors.ts";
import { STALL_MS } from "./events.ts";
import type { Channel, Upgrade } from "./replies.ts";

interface Options {
  signal: AbortSignal;
  maxMessageBytes: number;
  describe(error: unknown): GatewayError;
  hold(bytes: number): () => void;
}

const MAX_BACKLOG_BYTES = 4 * 2 ** 20;
const MAX_REASON_BYTES = 123;
const CLOSE_MS = 1000;
const servers = new Map<number, WebSocketServer>();

/** Completes the handshake and serves the socket. An error closes it with the code 4000 + its HTTP status. */
export function acceptWebSocket(request: IncomingMessage, { serve }: Upgrade, options: Options): void {
  const { signal, maxMessageBytes: maxPayload, describe } = options;
  const server =
    servers.get(maxPayload) ?? new WebSocketServer({ noServer: true, clientTracking: false, maxPayload });
  servers.set(maxPayload, server);
  server.handleUpgrade(request, request.socket, Buffer.alloc(0), (socket) => {
    const close = (code: number, reason = ""): void => {
      socket.close(code, shortened(reason));
      setTimeout(() => socket.terminate(), CLOSE_MS).unref();
    };
    const fail = (error: unknown): void => {
      const { status, message } = describe(error);
      close(4000 + status, message);
    };
    // `ws` closes the socket itself, with the protocol's own code.
    socket.on("error", () => {});
    keepAlive(socket, request);
    const run = async (): Promise<void> => {
      await Promise.race([serve(channelOf(socket, options, fail)), aborted(signal)]);
      signal.throwIfAborted();
    };
    run().then(() => close(1000), fail);
  });
}

function channelOf(socket: WebSocket, { signal, hold }: Options, fail: (error: unknown) => void): Channel {
  return {
    closed: new Promise((resolve) => socket.once("close", () => resolve())),
    async send(message): Promise<void> {
      if (signal.aborted) return;
      try {
        if (socket.bufferedAmount > MAX_BACKLOG_BYTES)
          throw new GatewayError(429, "the reader is too far behind");
        const release = hold(message.length);
        await new Promise((resolve) => socket.send(message, resolve));
        release();
      } catch (error) {
        fail(error);
      }
    },
    onMessage(listener): void {
      socket.on("message", (message: Buffer) => {
        try {
          if (socket.readyState === socket.OPEN) listener(message);
        } catch (error) {
          fail(error);
        }
      });
    },
  };
}

/** Cuts off a peer that misses two pings. Behind a backlog it cannot see them yet, so it gets longer. */
function keepAlive(socket: WebSocket, request: IncomingMessage): void {
  let silentMs = 0;
  const heartbeat = setInterval(() => {
    const timeoutMs = request.socket.writableNeedDrain ? STALL_MS : 2 * HEARTBEAT_MS;
    silentMs += HEARTBEAT_MS;
    if (silentMs > timeoutMs) socket.terminate();
    else socket.ping();
  }, HEARTBEAT_MS);
  socket.on("pong", () => (silentMs = 0));
  // Each ping is answered, so pinging without reading would otherwise pile up answers.
  socket.on("ping", () => socket.bufferedAmount > 2 * MAX_BACKLOG_BYTES && socket.terminate());
  socket.once("close", () => clearInterval(heartbeat));
}

function shortened(reason: string): string {
  const { read } = new TextEncoder().encodeInto(reason, new Uint8Array(MAX_REASON_BYTES));
  return reason.slice(0, read);
}
