import { EventEmitter } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { type Assignment, assignment } from "../../../core/peer/api.ts";
import { type CallContext, CONTROL, failure, type Outcome, RPC } from "../../../core/peer/rpc.ts";
import type { Connection } from "../connection.ts";
import { isRetryable, type TuttiError } from "../errors.ts";
import { waitToRetry } from "../retry.ts";
import { path } from "../transport.ts";
import { openWebSocket } from "../websocket.ts";
import { deferred } from "./deferred.ts";
import { unwrap } from "./errors.ts";
import { type Callback, currentCall, Handlers, type Method } from "./handlers.ts";
import { RpcSocket } from "./rpc-socket.ts";

export interface PeerOptions {
  /** The Peer to be. Default: `TUTTI_PEER`, which is set in a pod that Tutti runs. */
  name?: string | undefined;
  methods?: Record<string, Method>;
  /** For the `callback`s that its `spec.intercepts` name. */
  callbacks?: Record<string, Callback>;
  /** Starts `sourceLog` from its first entry rather than the stored position: for state that is kept in memory. */
  replayFromStart?: boolean;
  /** Default true: on SIGTERM it finishes its calls, and then the signal takes its course. */
  drainOnSigterm?: boolean;
}

export type Wrapped<T> = {
  [Name in keyof T as T[Name] extends (...args: never[]) => unknown ? Name : never]: T[Name] extends (
    ...args: infer Args
  ) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/** Within Kubernetes' default grace period. */
const DRAIN_MS = 25_000;

/** This process as one Peer. It reconnects by itself, and says `online`, `assignment` and `offline` as they happen. */
export class RunningPeer extends EventEmitter<{
  online: [];
  assignment: [Assignment];
  offline: [reason: Error];
}> {
  readonly name: string;
  /** Its spec and fencing tokens. Undefined while it is offline, when its Leases may be another's. */
  assignment: Assignment | undefined;
  readonly #connection: Connection;
  readonly #handlers = new Handlers();
  readonly #instance = crypto.randomUUID();
  readonly #closing = new AbortController();
  readonly #firstOnline = deferred<void>();
  readonly #drainOnSigterm: boolean;
  #position: { from?: number; fromLog?: string };
  #rpc: RpcSocket | undefined;
  #running: Promise<void> | undefined;
  #closed: Promise<void> | undefined;

  constructor(connection: Connection, options: PeerOptions) {
    super();
    this.name = options.name ?? process.env.TUTTI_PEER ?? "";
    if (!this.name) throw new Error("the peer needs a name: pass one, or set TUTTI_PEER");
    this.#connection = connection;
    this.#position = options.replayFromStart ? { from: 0 } : {};
    this.#drainOnSigterm = options.drainOnSigterm ?? true;
    for (const [name, method] of Object.entries(options.methods ?? {}))
      this.#handlers.methods.set(name, method);
    for (const [name, callback] of Object.entries(options.callbacks ?? {})) this.intercept(name, callback);
  }

  /** Resolves once it is online. A later refusal for good, as when its Peer is deleted, rejects `ended`. */
  start(): Promise<void> {
    this.#running ??= this.#run();
    return Promise.race([this.#firstOnline.promise, this.#running]);
  }

  get ended(): Promise<void> {
    return this.#running ?? Promise.resolve();
  }

  intercept(name: string, callback: Callback): void {
    this.#handlers.callbacks.set(name, callback);
  }

  /**
   * Serves an object's methods as `<name>.<method>`, and returns a stand-in whose calls are logged and intercepted
   * as others' are. Arguments and results must be JSON. Wrap before `start` if a replay needs these methods.
   */
  wrap<T extends object>(object: T, name: string = object.constructor.name): Wrapped<T> {
    const wrapped = methodsOf(object).map(([key, method]) => {
      const invoke = (params: unknown): unknown =>
        method.apply(object, params === undefined ? [] : Array.isArray(params) ? params : [params]);
      this.#handlers.methods.set(`${name}.${key}`, invoke);
      const call = async (...args: unknown[]): Promise<unknown> => {
        const outer = currentCall();
        // It was logged and intercepted when it first happened.
        if (outer?.replayed) return invoke(args);
        const flags = { nested: outer !== undefined && !outer.callback, intercepting: outer?.callback };
        const rpc = this.assignment && this.#rpc;
        return unwrap(
          (await rpc?.request(`${name}.${key}`, args, flags)) ??
            failure(RPC.offline, `${this.name} is offline`),
        );
      };
      return [key, call];
    });
    return Object.fromEntries(wrapped);
  }

  /** Takes no more calls, finishes those in hand, and hangs up. */
  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  async #close(): Promise<void> {
    this.#closing.abort();
    const rpc = this.#rpc;
    if (rpc) await Promise.race([rpc.request(CONTROL.drain), sleep(DRAIN_MS, undefined, { ref: false })]);
    rpc?.close();
    await this.ended.catch(() => {});
  }

  async #run(): Promise<void> {
    const { signal } = this.#closing;
    if (this.#drainOnSigterm) enlist(this);
    try {
      for (let failures = 1; !signal.aborted; failures++) {
        const startedAt = performance.now();
        const reason = await this.#stayConnected().catch((error: unknown) => error);
        if (signal.aborted) return;
        if (reason instanceof Error) this.emit("offline", reason);
        if (!isRetryable(reason)) throw reason;
        if (performance.now() - startedAt > 5000) failures = 1;
        await waitToRetry(reason, failures, signal).catch(() => {});
      }
    } finally {
      discharge(this);
    }
  }

  async #stayConnected(): Promise<TuttiError> {
    const { transport, namespace } = this.#connection;
    const socket = await openWebSocket(transport, {
      path: path`/v1/namespaces/${namespace}/peers/${this.name}/connect`,
      query: { instance: this.#instance, ...this.#position },
    });
    const rpc = new RpcSocket(socket, (method, params, context) => this.#answer(method, params, context));
    this.#rpc = rpc;
    if (this.#closing.signal.aborted) rpc.close();
    const reason = await rpc.closed;
    this.#rpc = undefined;
    this.assignment = undefined;
    this.#handlers.disconnected();
    return reason;
  }

  async #answer(method: string, params: unknown, context: CallContext): Promise<Outcome> {
    if (method === CONTROL.ping) return { result: null };
    if (method === CONTROL.assignment) {
      const wasOnline = this.assignment !== undefined;
      this.assignment = assignment.parse(params);
      this.#firstOnline.resolve();
      if (!wasOnline) this.emit("online");
      this.emit("assignment", this.assignment);
      return { result: null };
    }
    // From the moment that it starts, so that a reconnection does not run it twice.
    if (context.replayed)
      this.#position = { from: context.replayed.index + 1, fromLog: context.replayed.log };
    return this.#handlers.handle(method, params, context);
  }
}

function methodsOf(object: object): [string, (...args: unknown[]) => unknown][] {
  const found = new Map<string, (...args: unknown[]) => unknown>();
  for (let level = object; level && level !== Object.prototype; level = Object.getPrototypeOf(level)) {
    for (const [key, { value }] of Object.entries(Object.getOwnPropertyDescriptors(level))) {
      if (typeof value === "function" && key !== "constructor" && !found.has(key)) found.set(key, value);
    }
  }
  return [...found];
}

const drainable = new Set<RunningPeer>();

function enlist(peer: RunningPeer): void {
  if (drainable.size === 0) process.once("SIGTERM", drainAll);
  drainable.add(peer);
}

function discharge(peer: RunningPeer): void {
  if (drainable.delete(peer) && drainable.size === 0) process.off("SIGTERM", drainAll);
}

/** Listening for SIGTERM stops it from ending the process, so that is done here, unless the program listens too. */
function drainAll(): void {
  const handled = process.listenerCount("SIGTERM") > 0;
  void Promise.all([...drainable].map((peer) => peer.close())).then(() => handled || process.exit());
}
