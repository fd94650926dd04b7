import { isDeepStrictEqual } from "node:util";
// Version 8 does not load on Node 20. The operator needs 8, which alone shares an HTTP/2 connection among its calls.
import { type Dispatcher, Pool, ProxyAgent } from "undici-7";
import type { z } from "zod";
import { HEARTBEAT_MS, type RouteRequest } from "../../core/http/api.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Endpoint, FindEndpoint } from "./endpoint.ts";
import { failureOf, TuttiError } from "./errors.ts";
import { EventParser, type ServerEvent } from "./events.ts";

export interface Request extends RouteRequest {
  headers?: Record<string, string>;
  /** How long to wait for the reply to begin. Beyond a second it is coarse; use `signal` for an exact deadline. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

export interface PooledEndpoint extends Endpoint {
  origin: string;
  prefix: string;
  dispatcher: Dispatcher;
  freshUntil: number;
}

/** A little more than the gateway's own deadline, so that its answer gets here first. */
const TIMEOUT_MS = 35_000;
const SILENCE_MS = 3 * HEARTBEAT_MS;
const ENDPOINT_FRESH_MS = 60_000;
const UNTRUSTED = /CERT|UNABLE_TO_(GET|VERIFY)|SELF_SIGNED/;

export { path } from "../../core/http/api.ts";

/** Pooled HTTPS calls to the gateway. A failure is a `TuttiError`, or the reason of the call's signal. Nothing is retried. */
export class Transport {
  readonly #find: FindEndpoint;
  #pooled: PooledEndpoint | undefined;
  #refreshing: Promise<PooledEndpoint> | undefined;
  #closed = false;

  constructor(find: FindEndpoint) {
    this.#find = find;
  }

  /** The reply's JSON, parsed by `schema`. An empty reply is `undefined`. */
  async json<T>(schema: z.ZodType<T>, request: Request): Promise<T> {
    const text = await this.text(request);
    return schema.parse(text === "" ? undefined : JSON.parse(text));
  }

  async text(request: Request): Promise<string> {
    try {
      return await (await this.#send(request)).text();
    } catch (error) {
      throw this.#explain(error, request);
    }
  }

  /** Server-sent events from one connection, in the batches that they arrive in. An `error` event is thrown. */
  async *events(request: Request): AsyncGenerator<ServerEvent[]> {
    try {
      const body = await this.#send({
        ...request,
        headers: { accept: "text/event-stream", ...request.headers },
      });
      const parser = new EventParser();
      const decoder = new TextDecoder();
      for await (const chunk of body) {
        const events = parser.push(decoder.decode(chunk, { stream: true }));
        const failure = events.find(({ event }) => event === "error");
        const good = failure ? events.slice(0, events.indexOf(failure)) : events;
        if (good.length > 0) yield good;
        if (failure) throw this.#streamFailure(failure.data);
      }
    } catch (error) {
      throw this.#explain(error, request);
    }
  }

  /** The address and credentials in use, for a protocol that this class does not speak. */
  async endpoint(): Promise<PooledEndpoint> {
    return this.#current();
  }

  /** Fails the calls in flight, and any made later. */
  async close(): Promise<void> {
    this.#closed = true;
    await this.#pooled?.dispatcher.destroy();
  }

  async #send(request: Request, mayRefresh = true): Promise<Dispatcher.ResponseData["body"]> {
    const { method, body, timeoutMs = TIMEOUT_MS, signal } = request;
    const pooled = await this.#current();
    const isJson = body !== undefined && !(body instanceof Uint8Array);
    const reply = await pooled.dispatcher.request({
      origin: pooled.origin,
      method,
      path: `${pooled.prefix}${targetOf(request)}`,
      headers: {
        ...pooled.headers,
        ...pooled.headerLists,
        ...(isJson && { "content-type": "application/json" }),
        ...request.headers,
      },
      body: isJson ? JSON.stringify(body) : body,
      headersTimeout: timeoutMs,
      bodyTimeout: SILENCE_MS,
      signal,
    });
    if (reply.statusCode < 300) return reply.body;
    const failure = failureOf(reply.statusCode, await reply.body.text(), reply.headers["retry-after"]);
    if (failure.status !== 401 || !mayRefresh) throw failure;
    // The call was not let in, so it is safe to repeat with a newer credential.
    pooled.refused?.();
    pooled.freshUntil = 0;
    const { headers, tls } = await this.#current();
    if (isDeepStrictEqual([headers, tls], [pooled.headers, pooled.tls])) throw failure;
    return this.#send(request, false);
  }

  /** A stream can outlive the token that opened it, and a new one may well be let in. */
  #streamFailure(data: string): TuttiError {
    const failure = failureOf(500, data);
    if (failure.status !== 401) return failure;
    return new TuttiError(failure.message, { ...failure, retryable: true });
  }

  #explain(error: unknown, { signal, timeoutMs = TIMEOUT_MS }: Request): unknown {
    if (signal?.aborted) return signal.reason;
    if (this.#closed) return new Error("the Tutti client is closed");
    const code = error instanceof Error && "code" in error ? `${error.code}` : undefined;
    const pooled = this.#pooled;
    if (error instanceof TuttiError || code === undefined || !pooled) return error;
    if (code === "UND_ERR_HEADERS_TIMEOUT") {
      return new TuttiError(`${pooled.origin} gave no answer in ${timeoutMs} ms`, {
        status: 0,
        code: "TIMEOUT",
        retryable: true,
      });
    }
    const untrusted = UNTRUSTED.test(code);
    if (untrusted) pooled.freshUntil = 0;
    const hint = untrusted ? " (is TUTTI_CA the gateway's CA?)" : "";
    const facts = { status: 0, code: "UNREACHABLE", retryable: !untrusted, cause: error };
    return new TuttiError(`cannot reach ${pooled.origin}: ${messageOf(error)}${hint}`, facts);
  }

  #current(): PooledEndpoint | Promise<PooledEndpoint> {
    if (this.#closed) throw new Error("the Tutti client is closed");
    if (this.#pooled && performance.now() < this.#pooled.freshUntil) return this.#pooled;
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  async #refresh(): Promise<PooledEndpoint> {
    const found = await this.#find();
    // An intermediate CA is a trust anchor by itself, as it is for kubectl.
    const endpoint = { ...found, tls: { ...found.tls, allowPartialTrustChain: true } };
    const { origin, pathname } = new URL(endpoint.url);
    const before = this.#pooled;
    const same = before?.origin === origin && isDeepStrictEqual(before.tls, endpoint.tls);
    if (before && !same) before.dispatcher.close().catch(() => {});
    this.#pooled = {
      ...endpoint,
      origin,
      prefix: pathname.replace(/\/$/, ""),
      dispatcher: same ? before.dispatcher : dial(origin, endpoint),
      freshUntil: performance.now() + ENDPOINT_FRESH_MS,
    };
    return this.#pooled;
  }
}

export function targetOf({ path, query }: Pick<Request, "path" | "query">): string {
  if (!query) return path;
  const pairs = Object.entries(query).flatMap(([name, value]): [string, string][] =>
    value === undefined ? [] : [[name, `${value}`]],
  );
  return pairs.length > 0 ? `${path}?${new URLSearchParams(pairs)}` : path;
}

/** HTTP/1.1, so that a long wait or a slow stream has a connection to itself. */
function dial(origin: string, { tls, proxyUrl }: Endpoint): Dispatcher {
  const options = { allowH2: false, keepAliveTimeout: 60_000 };
  return proxyUrl
    ? new ProxyAgent({ ...options, uri: proxyUrl, requestTls: tls })
    : new Pool(origin, { ...options, connect: tls });
}
