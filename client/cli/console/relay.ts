import { hash, randomBytes } from "node:crypto";
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { pipeline } from "node:stream/promises";
import { messageOf } from "../../../core/lib/errors.ts";
import type { Transport } from "../../sdk/transport.ts";

/** The same for everyone, so that a link from a colleague's console opens in one's own. */
export const USUAL_PORT = 7465;

export interface RelayOptions {
  /** By default the usual one, or any when that is taken. */
  port?: number | undefined;
  /** The namespace to show first. */
  namespace?: string | undefined;
  /** Hears of a link that lets one browser in: the first at once, and a new one whenever the last is spent. */
  onLink(link: string): void;
}

const HOST = "127.0.0.1";
const FILE = /^\/console\/([\w-]+\.\w+)?$/;
/** No segment is `..` or holds an escape, which would lead out of the gateway and into the rest of Kubernetes. */
const API = /^\/(v1|ucxi|api\/cluster)(\/\w[\w.:-]*)+$/;
const SENT = [
  "accept",
  "accept-encoding",
  "content-type",
  "content-length",
  "if-none-match",
  "x-tutti-namespace",
];
const RETURNED =
  /^(content-(type|encoding|security-policy)|cache-control|etag|vary|retry-after|referrer-policy|cross-origin-.*|x-content-type-options|x-request-id)$/;
const SILENCE_MS = 35_000;

const newSecret = (): string => randomBytes(24).toString("base64url");
const same = (one: string, other: string): boolean => hash("sha256", one) === hash("sha256", other);

/**
 * Serves the console on loopback, and makes its calls with the transport's credentials, which the browser never sees.
 * Browsers prove themselves with a header, since a cookie would go to every other port of this machine too.
 */
export async function startRelay(transport: Transport, options: RelayOptions): Promise<AsyncDisposable> {
  const server = createServer();
  const port = await listen(server, options.port);
  const token = newSecret();
  let ticket = "";

  function issueTicket(): void {
    ticket = newSecret();
    const query = new URLSearchParams({ ticket, ...(options.namespace && { namespace: options.namespace }) });
    options.onLink(`http://${HOST}:${port}/console/#/?${query}`);
  }

  function signIn(offered: string, response: ServerResponse): void {
    if (!same(offered, ticket))
      throw new Refusal(401, "this link has been used: open the newest that was printed");
    issueTicket();
    response.writeHead(200, { "content-type": "application/json", "cache-control": "no-store" });
    response.end(JSON.stringify({ token }));
  }

  async function answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const { method, url = "", headers } = request;
    const [path = ""] = url.split("?", 1);
    const offered = headers.authorization?.replace(/^Bearer /, "") ?? "";
    requireLoopbackHost(request);
    if (path === "/" || path === "/console")
      return void response.writeHead(302, { location: "/console/" }).end();
    if (method === "POST" && path === "/console/sign-in") return signIn(offered, response);
    if (method === "GET" && FILE.test(path)) return forward(transport, request, response);
    if (!API.test(path)) throw new Refusal(404, "there is nothing at this address");
    if (!same(offered, token)) throw new Refusal(401, "open the link that `tutti console` printed");
    return forward(transport, request, response);
  }

  server.on("request", (request, response) => {
    answer(request, response).catch((error: unknown) => refuse(response, error));
  });
  issueTicket();
  return {
    async [Symbol.asyncDispose](): Promise<void> {
      server.close().closeAllConnections();
      await once(server, "close");
    },
  };
}

/** Another site can have its own name resolve to loopback. */
function requireLoopbackHost({ headers: { host = "" } }: IncomingMessage): void {
  if (!/^(127\.0\.0\.1|localhost)(:\d+)?$/.test(host)) throw new Refusal(403, `use the address ${HOST}`);
}

class Refusal extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

function refuse(response: ServerResponse, error: unknown): void {
  if (response.headersSent) {
    response.destroy();
    return;
  }
  const { status, message } =
    error instanceof Refusal
      ? error
      : { status: 502, message: `cannot reach the cluster: ${messageOf(error)}` };
  response.writeHead(status, { "content-type": "application/json", "x-content-type-options": "nosniff" });
  response.end(JSON.stringify({ error: { message, source: "tutti-console" } }));
}

async function listen(server: Server, port: number | undefined): Promise<number> {
  try {
    await once(server.listen(port ?? USUAL_PORT, HOST), "listening");
    return (server.address() as AddressInfo).port;
  } catch (error) {
    if (port === undefined) return listen(server, 0);
    throw new Error(`cannot listen on port ${port}: ${messageOf(error)}`);
  }
}

async function forward(
  transport: Transport,
  request: IncomingMessage,
  response: ServerResponse,
): Promise<void> {
  const endpoint = await transport.endpoint();
  const { dispatcher, origin, prefix, headers, headerLists } = endpoint;
  const gone = new AbortController();
  response.once("close", () => gone.abort());
  const reply = await dispatcher.request({
    origin,
    path: `${prefix}${request.url}`,
    method: request.method ?? "GET",
    headers: {
      ...Object.fromEntries(SENT.map((name) => [name, request.headers[name]])),
      ...headers,
      ...headerLists,
    },
    body: request.headers["content-length"] ? request : undefined,
    headersTimeout: SILENCE_MS,
    bodyTimeout: SILENCE_MS,
    signal: gone.signal,
  });
  if (reply.statusCode === 401) {
    await reply.body.dump();
    endpoint.refused?.();
    endpoint.freshUntil = 0;
    // To the page, a 401 would mean that its own link is no good.
    throw new Refusal(502, "the cluster no longer accepts your kubeconfig's credentials: log in to it again");
  }
  const kept = Object.entries(reply.headers).filter(([name]) => RETURNED.test(name));
  response.writeHead(reply.statusCode, Object.fromEntries(kept));
  await pipeline(reply.body, response);
}
