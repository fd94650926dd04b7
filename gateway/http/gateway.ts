import { randomUUID } from "node:crypto";
import { type IncomingMessage, ServerResponse } from "node:http";
import type { Server } from "node:https";
import type { Socket } from "node:net";
import Fastify, {
  type FastifyError,
  type FastifyInstance,
  type FastifyReply,
  type FastifyRequest,
} from "fastify";
import type { Logger } from "pino";
import type { Registry } from "prom-client";
import { type GatewayAddress, PROXY_PREFIX } from "../../core/http/api.ts";
import { applyCors } from "./cors.ts";
import { GatewayError, internalError, type Translate } from "./errors.ts";
import { Exchange, type ExchangeDeps } from "./exchange.ts";
import { type Authenticator, Callers, type Reviews } from "./identity/callers.ts";
import type { FrontProxy } from "./identity/front-proxy.ts";
import { Capacity, RateLimit } from "./limits.ts";
import { GatewayMetrics } from "./metrics.ts";
import type { Mounted } from "./nested.ts";
import { describeRoutes } from "./openapi.ts";
import { routes as ownRoutes, type Probe } from "./own-routes.ts";
import { respond, sendError } from "./respond.ts";
import type { Route } from "./route.ts";
import type { GatewaySettings } from "./settings.ts";

export interface GatewayOptions {
  settings: GatewaySettings;
  reviews: Reviews;
  registry: Registry;
  log: Logger;
  address(): GatewayAddress;
}

const MAX_BODY_BYTES = 2 ** 20;
const MAX_BUFFERED_BYTES = 64 * 2 ** 20;
const REQUEST_ID = /^[\x21-\x7e]{1,128}$/;

/** Tutti's HTTP API on one replica. Features mount their routes; then its server is given a certificate and a port. */
export class Gateway {
  readonly #app: FastifyInstance<Server>;
  readonly #shared: ExchangeDeps;

  readonly #exchanges = new WeakMap<FastifyRequest, Exchange>();
  readonly #corsOrigins: string[];
  readonly #backends = new Map<string, Probe>();

  constructor({ settings, reviews, registry, log, address }: GatewayOptions) {
    const open = {
      calls: new Capacity(settings.maxCalls, "calls at once"),
      streams: new Capacity(settings.maxStreams, "open streams"),
      bytes: new Capacity(MAX_BUFFERED_BYTES, "bytes in transit"),
    };
    this.#shared = {
      ...open,
      routes: [],
      callers: new Callers(reviews),
      rate: new RateLimit(settings.requestsPerSecond, "calls"),
      metrics: new GatewayMetrics(registry, open),
      log,
      recheckMs: settings.reviewSeconds * 1000,
      lingering: new Set(),
      draining: undefined,
    };
    this.#corsOrigins = settings.corsOrigins;
    this.#app = this.#createApp();
    let described: object | undefined;
    this.mount(ownRoutes, {
      address,
      backends: this.#backends,
      openApi: () =>
        (described ??= describeRoutes(
          this.#shared.routes.map(({ route }) => route),
          address().version,
        )),
    });
  }

  /** Serves these routes, handing each `deps`. `translate` turns what they throw into replies. */
  mount<Deps>(routes: Route<Deps>[], deps: Deps, translate?: Translate): void {
    for (const route of routes) {
      if (this.#shared.routes.some((other) => other.route.id === route.id))
        throw new Error(`two routes have the id ${route.id}`);

      const maxBytes = route.limits?.bytes ?? MAX_BODY_BYTES;
      const perSecond = route.limits?.callsPerSecond;
      const rate = perSecond ? new RateLimit(perSecond, `calls to ${route.id}`) : undefined;
      const mounted: Mounted = { route: route as Route<unknown>, deps, maxBytes, rate, translate };
      this.#shared.routes.push(mounted);
      this.#app.route({
        method: route.method,
        url: route.path,
        bodyLimit: maxBytes,
        onRequest: (request, reply, proceed) => {
          const exchange = new Exchange(request, reply, mounted, this.#shared);
          const refuse = (error: unknown): void => sendError(reply.hijack(), exchange.describe(error));
          this.#exchanges.set(request, exchange);
          exchange.admit(refuse).then(() => proceed(), refuse);
        },
        handler: (request, reply) => {
          reply.hijack();
          const exchange = this.#exchanges.get(request);
          if (exchange) void respond(exchange);
        },
      });
    }
  }

  /** Lists a backend in `/v1/status`. */
  reportOn(backend: string, probe: Probe): void {
    this.#backends.set(backend, probe);
  }

  authenticateWith(authenticator: Authenticator): void {
    this.#shared.callers.authenticators.push(authenticator);
  }

  /** The server's TLS must accept client certificates from `frontProxy.ca` alone. */
  trust(frontProxy: FrontProxy | undefined): void {
    this.#shared.callers.frontProxy = frontProxy;
  }

  /** Call it once every route is mounted. */
  async ready(): Promise<Server> {
    await this.#app.ready();
    return this.#app.server;
  }

  /** Refuses new calls, and tells streams and long waits to go to another replica. Short calls run to their end. */
  drain(): void {
    const draining = new GatewayError(503, "this replica is shutting down; call again", { code: "DRAINING" });
    this.#shared.draining = draining;
    for (const exchange of this.#shared.lingering) exchange.stop(draining);
  }

  #createApp(): FastifyInstance<Server> {
    const app = Fastify({
      // An empty `ca` keeps the system's roots from vouching for client certificates.
      https: {
        requestCert: true,
        rejectUnauthorized: false,
        ca: [],
        maxHeaderSize: 64 * 1024,
        handshakeTimeout: 10_000,
        shouldUpgradeCallback: isWebSocket,
      },
      requestTimeout: 60_000,
      // Longer than the API server keeps an idle connection, so that it never writes to one that is closing.
      keepAliveTimeout: 120_000,
      exposeHeadRoutes: false,
      routerOptions: {
        maxParamLength: 1024,
        querystringParser: (text) => (text ? Object.fromEntries(new URLSearchParams(text)) : {}),
      },
      rewriteUrl: ({ url = "/" }) =>
        url.startsWith(`${PROXY_PREFIX}/`) ? url.slice(PROXY_PREFIX.length) : url,
      genReqId: ({ headers: { "x-request-id": id } }) =>
        typeof id === "string" && REQUEST_ID.test(id) ? id : randomUUID(),
      frameworkErrors: (error, request, reply) => this.#failEarly(error, request, reply),
    });
    app.removeAllContentTypeParsers();
    app.addContentTypeParser("*", { parseAs: "buffer" }, (_request, body, done) => done(null, body));
    app.setErrorHandler((error: FastifyError, request, reply) => this.#failEarly(error, request, reply));
    app.addHook("onRequest", (request, reply, proceed) => {
      reply.raw.setHeader("x-request-id", request.id);
      reply.raw.setHeader("cache-control", "no-store").setHeader("x-content-type-options", "nosniff");
      if (applyCors(request.raw, reply.raw, this.#corsOrigins)) reply.hijack();
      else if (request.is404) this.#refuse(reply, this.#noRoute(request, reply));
      else proceed();
    });
    // A WebSocket's handshake is routed and checked like any other call.
    app.server.on("upgrade", (request: IncomingMessage, socket: Socket, head: Buffer) => {
      socket.on("error", () => socket.destroy()).unshift(head);
      const response = new ServerResponse(request);
      response.shouldKeepAlive = false;
      response.once("finish", () => socket.destroySoon());
      try {
        response.assignSocket(socket);
        app.routing(request, response);
      } catch {
        // The connection is still answering an earlier, pipelined call.
        socket.destroy();
      }
    });
    return app;
  }

  #noRoute({ method, url }: FastifyRequest, reply: FastifyReply): GatewayError {
    const path = url.split("?", 1)[0] ?? "";
    const methods = ["GET", "POST", "PUT", "PATCH", "DELETE"].filter((other) =>
      this.#app.findRoute({ method: other, url: path }),
    );
    if (methods.length === 0) {
      return new GatewayError(
        404,
        "no such route, or its feature is off; /openapi.json lists those that are served",
        {
          code: "NO_ROUTE",
        },
      );
    }
    reply.raw.setHeader("allow", methods.join(", "));
    return new GatewayError(405, `this route takes ${methods.join(" or ")}, not ${method}`);
  }

  /** Answers for Fastify, which finds fault with URLs and bodies before any handler runs. */
  #failEarly(error: FastifyError, request: FastifyRequest, reply: FastifyReply): void {
    const { statusCode = 500, message } = error;
    const exchange = this.#exchanges.get(request);
    const tooLarge = `the body is over the limit of ${exchange?.mounted.maxBytes} bytes`;
    const known =
      statusCode < 500 ? new GatewayError(statusCode, statusCode === 413 ? tooLarge : message) : undefined;
    if (exchange) sendError(reply.hijack(), exchange.describe(known ?? error));
    else this.#refuse(reply, known ?? internalError(error));
  }

  #refuse(reply: FastifyReply, error: GatewayError): void {
    this.#shared.metrics.record("none", error.status);
    reply.raw.setHeader("x-request-id", reply.request.id);
    sendError(reply.hijack(), error);
  }
}

/** Other upgrades, such as to HTTP/2, are declined by answering as usual. */
function isWebSocket({ method, headers }: IncomingMessage): boolean {
  return method === "GET" && headers.upgrade?.toLowerCase() === "websocket";
}
