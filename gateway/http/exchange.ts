import type { IncomingHttpHeaders } from "node:http";
import type { FastifyReply, FastifyRequest } from "fastify";
import type { Logger } from "pino";
import type { RouteRequest } from "../../core/http/api.ts";
import { describeRefusal, type Permission } from "../../core/kube/access.ts";
import { GatewayError, internalError } from "./errors.ts";
import { ANONYMOUS, type Callers } from "./identity/callers.ts";
import type { Capacity, RateLimit } from "./limits.ts";
import type { GatewayMetrics } from "./metrics.ts";
import { invoke, type Mounted } from "./nested.ts";
import type { Call, Caller, Strings } from "./route.ts";
import { targetOf } from "./target.ts";

/** What all calls to one replica share. */
export interface ExchangeDeps {
  routes: Mounted[];
  callers: Callers;
  rate: RateLimit;
  calls: Capacity;
  streams: Capacity;
  bytes: Capacity;
  metrics: GatewayMetrics;
  log: Logger;
  recheckMs: number;
  lingering: Set<Exchange>;
  draining: GatewayError | undefined;
}

const DEADLINE_MS = 30_000;
/** Below this, the limit on calls and streams is bound enough. */
const SMALL_BYTES = 16 * 1024;
/** A stream outlives a short outage of the API server, but not a long one. */
const MAX_FAILED_RECHECKS = 3;
const HUNG_UP = new GatewayError(499, "the caller hung up", { code: "HUNG_UP" });
const nothing = (): void => {};

/** One call, from its headers to the end of its reply: who makes it, what it holds, and when it must stop. */
export class Exchange implements Call {
  caller: Caller = ANONYMOUS;
  namespace = "";
  name = "";
  query: unknown;
  body: unknown;
  readonly request: FastifyRequest;
  readonly reply: FastifyReply;
  readonly mounted: Mounted;
  readonly #shared: ExchangeDeps;
  readonly #startedAt = performance.now();
  readonly #required: Permission[] = [];
  #releaseSlot = nothing;
  readonly #reserved: (() => void)[] = [];
  #timer: NodeJS.Timeout | undefined;
  #controller: AbortController | undefined;
  #stopped: GatewayError | undefined;
  #lingers = false;

  constructor(request: FastifyRequest, reply: FastifyReply, mounted: Mounted, shared: ExchangeDeps) {
    this.request = request;
    this.reply = reply;
    this.mounted = mounted;
    this.#shared = shared;
    reply.raw.once("close", () => this.#end());
  }

  get id(): string {
    return this.request.id;
  }

  get address(): string {
    return this.request.socket.remoteAddress ?? "";
  }

  get params(): Strings {
    return this.request.params as Strings;
  }

  get headers(): IncomingHttpHeaders {
    return this.request.raw.headers;
  }

  get signal(): AbortSignal {
    this.#controller ??= new AbortController();
    if (this.#stopped) this.#controller.abort(this.#stopped);
    return this.#controller.signal;
  }

  /** Lets the call in, or throws. It runs before the body is read. */
  async admit(onTimeout: (error: GatewayError) => void): Promise<void> {
    const { callers, rate, calls, draining } = this.#shared;
    const { route, maxBytes } = this.mounted;
    if (draining) throw draining;
    const caller = await callers.identify(this.request.raw);
    if (this.#stopped) throw this.#stopped;
    if (caller) this.caller = caller;
    else if (route.access !== "anonymous") throw unauthenticated(this.headers);
    rate.take(this.#account);
    this.mounted.rate?.take(this.#account);
    this.#releaseSlot = calls.take(this.#account);
    this.#timer = setTimeout(() => {
      const error = new GatewayError(
        504,
        `no answer in ${DEADLINE_MS / 1000} s; the call may still take effect`,
      );
      this.stop(error);
      onTimeout(error);
    }, DEADLINE_MS);

    const { params, headers } = this;
    const query = this.request.query as Strings;
    const { namespace, name, permission } = targetOf(this.mounted, {
      caller: this.caller,
      params,
      query,
      headers,
    });
    this.namespace = namespace;
    this.name = name;
    if (permission) await this.require(permission);

    const declared = headers["transfer-encoding"] ? maxBytes : Number(headers["content-length"] ?? 0);
    if (declared <= maxBytes) this.reserve(declared);
  }

  may(permission: Permission): Promise<boolean> {
    return this.#shared.callers.allows(this.caller, this.#scoped(permission));
  }

  async require(permission: Permission): Promise<void> {
    const scoped = this.#scoped(permission);
    await this.#check(scoped);
    const same = (other: Permission): boolean => JSON.stringify(other) === JSON.stringify(scoped);
    if (!this.#required.some(same)) this.#required.push(scoped);
  }

  linger(): AbortSignal {
    const { streams, lingering, draining } = this.#shared;
    if (draining) this.stop(draining);
    if (this.#lingers || this.#stopped) return this.signal;
    const releaseStream = streams.take(this.#account);
    this.#releaseSlot();
    this.#releaseSlot = releaseStream;
    this.#lingers = true;
    lingering.add(this);
    clearTimeout(this.#timer);
    this.#recheckLater(0);
    return this.signal;
  }

  reserve(bytes: number): void {
    if (this.#stopped) throw this.#stopped;
    this.#reserved.push(this.hold(bytes));
  }

  unreserve(): void {
    for (const release of this.#reserved.splice(0)) release();
  }

  invoke(request: RouteRequest): Promise<unknown> {
    return invoke(this, this.#shared.routes, request);
  }

  /** Charges the caller for bytes in memory, until the result is called. It throws if refusal is an option. */
  hold(bytes: number, refusable = true): () => void {
    if (bytes < SMALL_BYTES) return nothing;
    return refusable
      ? this.#shared.bytes.take(this.#account, bytes)
      : this.#shared.bytes.force(this.#account, bytes);
  }

  stop(reason: GatewayError): void {
    this.#stopped ??= reason;
    this.#controller?.abort(this.#stopped);
  }

  describe(error: unknown): GatewayError {
    if (this.#stopped) return this.#stopped;
    const known =
      error instanceof GatewayError ? error : (this.mounted.translate?.(error) ?? internalError(error));
    if (known.status >= 500 && known.cause !== undefined) {
      const details = {
        requestId: this.id,
        route: this.mounted.route.id,
        caller: this.caller.username,
        err: known.cause,
      };
      this.#shared.log[known.status === 500 ? "error" : "warn"](details, "a call failed");
    }
    return known;
  }

  /** Whom limits are counted against. */
  get #account(): string {
    return this.caller === ANONYMOUS ? `the address ${this.address}` : this.caller.username;
  }

  #scoped({ verb, resource, name, group, namespace = this.namespace }: Permission): Permission {
    return { verb, resource, name, group, namespace };
  }

  async #check(permission: Permission): Promise<void> {
    if (await this.#shared.callers.allows(this.caller, permission)) return;
    throw new GatewayError(403, describeRefusal(this.caller, permission), { details: { ...permission } });
  }

  #recheckLater(failures: number): void {
    if (this.#stopped || this.caller === ANONYMOUS) return;
    const recheck = async (): Promise<void> => {
      const caller = await this.#shared.callers.identify(this.request.raw);
      if (caller?.username !== this.caller.username) throw unauthenticated(this.headers);
      this.caller = caller;
      for (const permission of this.#required) await this.#check(permission);
    };
    const failed = (error: unknown): void => {
      const known = this.describe(error);
      if (known.retryable && failures + 1 < MAX_FAILED_RECHECKS) this.#recheckLater(failures + 1);
      else this.stop(known);
    };
    this.#timer = setTimeout(
      () => void recheck().then(() => this.#recheckLater(0), failed),
      this.#shared.recheckMs,
    );
  }

  #end(): void {
    const { headersSent, statusCode } = this.reply.raw;
    const status = headersSent || statusCode === 101 ? statusCode : HUNG_UP.status;
    clearTimeout(this.#timer);
    this.#releaseSlot();
    this.unreserve();
    this.#shared.lingering.delete(this);
    this.stop(HUNG_UP);
    this.#shared.metrics.record(
      this.mounted.route.id,
      status,
      this.#lingers ? undefined : performance.now() - this.#startedAt,
    );
  }
}

function unauthenticated({ authorization }: IncomingHttpHeaders): GatewayError {
  const problem = authorization ? "the credential is not valid, or no longer" : "the call has no credential";
  return new GatewayError(401, `${problem}: send a Kubernetes token as \`Authorization: Bearer\``);
}
