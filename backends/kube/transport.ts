import { isDeepStrictEqual } from "node:util";
import { bulkhead } from "cockatiel";
import { type Dispatcher, Pool, ProxyAgent } from "undici";
import { messageOf } from "../../core/lib/errors.ts";
import { pause } from "../clock/pause.ts";
import { ANY_ANCHOR } from "../net/tls.ts";
import type { Cluster, Credentials } from "./cluster.ts";
import { KubeError } from "./errors.ts";

export interface Call {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  body?: unknown;
  contentType?: string;
  /** For the whole call, retries included. A stream has it for its headers only. */
  deadlineMs?: number;
  signal?: AbortSignal | undefined;
  /** Runs just before each try leaves, and throws to stop it. */
  guard?: (() => void) | undefined;
  /** Hears each warning, as from admission. */
  onWarning?: (text: string) => void;
}

interface Session extends Credentials {
  dispatcher: Dispatcher;
  freshUntil: number;
}

const DEADLINE_MS = 30_000;
const CREDENTIALS_FRESH_MS = 60_000;
const MAX_TRIES = 8;
const MAX_IN_FLIGHT = 64;
const MAX_WAITING = 10_000;

/** One pooled HTTP/2 connection to the API server, with deadlines, bounded concurrency and Retry-After. */
export class Transport {
  readonly cluster: Cluster;
  readonly #base: URL;
  readonly #slots = bulkhead(MAX_IN_FLIGHT, MAX_WAITING);
  #session: Session | undefined;
  #refreshing: Promise<Session> | undefined;

  constructor(cluster: Cluster) {
    this.cluster = cluster;
    this.#base = new URL(cluster.server);
  }

  /** The reply's JSON. */
  json(call: Call): Promise<unknown> {
    return this.#withDeadline(call, (signal) =>
      this.#slots.execute(async () => (await this.#send(call, signal)).json()),
    );
  }

  /** The reply's body as it arrives, until it ends or `call.signal` aborts. */
  stream(call: Call): Promise<Dispatcher.ResponseData["body"]> {
    return this.#withDeadline(call, (signal) => this.#send(call, signal));
  }

  async close(): Promise<void> {
    await this.#session?.dispatcher.destroy();
  }

  async #withDeadline<T>(call: Call, work: (signal: AbortSignal) => Promise<T>): Promise<T> {
    if (this.cluster.mayPrompt) await this.#currentSession();
    const { deadlineMs = DEADLINE_MS, method, path } = call;
    const deadline = new AbortController();
    // Neither the wait for a slot nor a credential plugin heeds a signal.
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      deadline.abort(new Error(`no answer in ${deadlineMs} ms`));
      late.reject(deadline.signal.reason);
    }, deadlineMs);
    try {
      const signal = call.signal ? AbortSignal.any([call.signal, deadline.signal]) : deadline.signal;
      return await Promise.race([work(signal), late.promise]);
    } catch (error) {
      if (error instanceof KubeError || call.signal?.aborted) throw error;
      throw new Error(`${method} ${this.#base.origin}${path}: ${messageOf(error)}`, { cause: error });
    } finally {
      clearTimeout(timer);
    }
  }

  async #send(call: Call, signal: AbortSignal): Promise<Dispatcher.ResponseData["body"]> {
    const query = Object.entries(call.query ?? {}).flatMap(([name, value]) =>
      value === undefined ? [] : [`${name}=${encodeURIComponent(value)}`],
    );
    const path = `${this.#base.pathname.replace(/\/$/, "")}${call.path}${query.length > 0 ? `?${query.join("&")}` : ""}`;
    for (let tries = 1; ; tries++) {
      const session = await this.#currentSession();
      signal.throwIfAborted();
      call.guard?.();
      const { statusCode, headers, body } = await session.dispatcher.request({
        origin: this.#base.origin,
        method: call.method,
        path,
        headers: {
          ...session.headers,
          ...session.headerLists,
          "content-type": call.contentType ?? "application/json",
          "user-agent": "tutti",
        },
        body: call.body === undefined ? null : JSON.stringify(call.body),
        bodyTimeout: 0,
        signal,
      });
      tellWarnings(headers.warning, call);
      if (statusCode < 300) return body;
      const error = new KubeError(statusCode, await body.text());
      const retryAfter = Number(headers["retry-after"]);
      if (statusCode === 401 && tries === 1) {
        session.refused?.();
        session.freshUntil = 0;
      } else if (retryAfter >= 0 && tries < MAX_TRIES) await pause(retryAfter * 1000, signal);
      else throw error;
    }
  }

  async #currentSession(): Promise<Session> {
    if (this.#session && performance.now() < this.#session.freshUntil) return this.#session;
    this.#refreshing ??= this.#refresh().finally(() => {
      this.#refreshing = undefined;
    });
    return this.#refreshing;
  }

  async #refresh(): Promise<Session> {
    const credentials = await this.cluster.credentials();
    const old = this.#session;
    const reusable = old && isDeepStrictEqual(old.tls, credentials.tls);
    // Closing waits for open watches, which end by themselves within minutes.
    if (old && !reusable) old.dispatcher.close().catch(() => {});
    const dispatcher = reusable ? old.dispatcher : this.#connect(credentials);
    this.#session = { ...credentials, dispatcher, freshUntil: performance.now() + CREDENTIALS_FRESH_MS };
    return this.#session;
  }

  #connect(credentials: Credentials): Dispatcher {
    // Over HTTP/2 undici joins a header's values with commas, which would make two groups one.
    const allowH2 = Object.values(credentials.headerLists ?? {}).every((values) => values.length < 2);
    const tls = { ...credentials.tls, ...ANY_ANCHOR, allowH2 };
    const options = {
      allowH2,
      // Beyond the first, these are for a proxy that speaks only HTTP/1.1.
      connections: 2 * MAX_IN_FLIGHT,
      h2Options: {
        pingInterval: 15_000,
        // The API server drops a watch that falls behind, which small windows cause in a burst of pods.
        connectionWindowSize: 16 * 2 ** 20,
        settings: { initialWindowSize: 4 * 2 ** 20 },
      },
    };
    return this.cluster.proxyUrl
      ? new ProxyAgent({ ...options, uri: this.cluster.proxyUrl, requestTls: tls })
      : new Pool(this.#base.origin, { ...options, connect: tls });
  }
}

function tellWarnings(header: string | string[] | undefined, { onWarning }: Call): void {
  if (!header || !onWarning) return;
  for (const [, text = ""] of [header]
    .flat()
    .join(",")
    .matchAll(/299 - "((?:[^"\\]|\\.)*)"/g)) {
    onWarning(text.replace(/\\(.)/g, "$1"));
  }
}
