import { text } from "node:stream/consumers";
import { WebSocket } from "ws";
import { messageOf } from "../../core/errors.ts";
import { HEARTBEAT_MS } from "../../core/gateway.ts";
import { failureOf, TuttiError } from "./errors.ts";
import { type Request, type Transport, targetOf } from "./transport.ts";

const HANDSHAKE_MS = 15_000;

/**
 * Opens a WebSocket, or throws the gateway's refusal. It comes paused: add listeners, then call `resume()`. The gateway
 * closes it with 4000 plus an HTTP status, such as 4503 when its replica drains.
 */
export async function openWebSocket(
  transport: Transport,
  request: Pick<Request, "path" | "query" | "headers">,
): Promise<WebSocket> {
  const { url, tls, headers, proxyUrl } = await transport.endpoint();
  if (proxyUrl) throw new Error("a WebSocket cannot use the kubeconfig's proxy-url: set TUTTI_GATEWAY");
  const socket = new WebSocket(`${url.replace(/\/$/, "")}${targetOf(request)}`, {
    ...tls,
    headers: { ...headers, ...request.headers },
    handshakeTimeout: HANDSHAKE_MS,
    perMessageDeflate: false,
  });
  return new Promise((resolve, reject) => {
    socket.on("error", (cause) => {
      reject(
        new TuttiError(`cannot reach ${url}: ${messageOf(cause)}`, {
          status: 0,
          code: "UNREACHABLE",
          retryable: true,
          cause,
        }),
      );
    });
    socket.once("unexpected-response", (_request, response) => {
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
