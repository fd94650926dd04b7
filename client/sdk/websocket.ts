import { text } from "node:stream/consumers";
import { WebSocket } from "ws";
import { HEARTBEAT_MS } from "../../core/http/api.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { failureOf, TuttiError } from "./errors.ts";
import { type Request, type Transport, targetOf } from "./transport.ts";
import { tunnel } from "./tunnel.ts";

const HANDSHAKE_MS = 15_000;

/**
 * Opens a WebSocket, or throws the gateway's refusal. It comes paused: add listeners, then call `resume()`. The gateway
 * closes it with 4000 plus an HTTP status, such as 4503 when its replica drains.
 */
export async function openWebSocket(
  transport: Transport,
  request: Pick<Request, "path" | "query" | "headers">,
): Promise<WebSocket> {
  const endpoint = await transport.endpoint();
  const { url, tls, headers, headerLists, proxyUrl } = endpoint;
  if (proxyUrl?.startsWith("socks"))
    throw new Error("a WebSocket cannot use a SOCKS proxy: set TUTTI_GATEWAY");
  const unreachable = (cause: unknown): TuttiError =>
    new TuttiError(`cannot reach ${url}: ${messageOf(cause)}`, {
      status: 0,
      code: "UNREACHABLE",
      retryable: true,
      cause,
    });
  const tunnelled =
    proxyUrl &&
    (await tunnel(endpoint, proxyUrl, HANDSHAKE_MS).catch((cause) => Promise.reject(unreachable(cause))));
  const socket = new WebSocket(`${url.replace(/\/$/, "")}${targetOf(request)}`, {
    ...tls,
    ...(tunnelled && { createConnection: () => tunnelled }),
    headers: { ...headers, ...request.headers },
    finishRequest(upgrade): void {
      for (const [name, values] of Object.entries(headerLists ?? {})) upgrade.setHeader(name, values);
      upgrade.end();
    },
    handshakeTimeout: HANDSHAKE_MS,
    perMessageDeflate: false,
  });
  return new Promise((resolve, reject) => {
    socket.on("error", (cause) => reject(unreachable(cause)));
    socket.once("unexpected-response", (_request, response) => {
      if (response.statusCode === 401) {
        endpoint.refused?.();
        endpoint.freshUntil = 0;
      }
      text(response)
        .then(
          (body) => reject(failureOf(response.statusCode ?? 0, body, response.headers["retry-after"])),
          reject,
        )
        .finally(() => socket.terminate())
        .catch(reject);
    });
    socket.once("open", () => {
      const silence = setTimeout(() => socket.terminate(), 3 * HEARTBEAT_MS).unref();
      socket.on("ping", () => silence.refresh()).once("close", () => clearTimeout(silence));
      socket.pause();
      resolve(socket);
    });
  });
}
