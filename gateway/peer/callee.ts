import { messageOf } from "../../core/lib/errors.ts";
import { type Hook, hooksFor, type InterceptedCall, intercept } from "../../core/peer/intercepts.ts";
import {
  type CallContext,
  failure,
  type Outcome,
  RPC,
  type RpcCaller,
  timedOut,
} from "../../core/peer/rpc.ts";
import type { LoggedCall } from "../../core/peer/wal.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { Logs } from "../../services/log/logs.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import { Capacity } from "../http/limits.ts";
import { RpcSocket } from "./rpc-socket.ts";
import { Semaphore } from "./semaphore.ts";
import { WriteAheadLog } from "./wal.ts";

export interface Invocation {
  method: string;
  params?: unknown;
  caller: RpcCaller;
  timeoutMs: number;
  /** Roughly what it takes in memory. */
  bytes?: number;
  /** The answer says only that the call was accepted. */
  notification?: boolean;
  /** `Own` and `Nested` are a peer's calls to itself. A `Callback` or `Probe` is neither queued, intercepted nor logged. */
  kind?: "Own" | "Nested" | "Callback" | "Probe";
  /** It was made from within an intercept's callback. */
  intercepting?: boolean | undefined;
}

export interface CalleeDeps {
  directory: PeerDirectory;
  logs: Logs;
  /** The bytes of a replica's open calls, by namespace. */
  backlog: Capacity;
  call(peer: Peer, invocation: Invocation): Promise<Outcome>;
}

const MAX_OPEN_CALLS = 512;
const MAX_PEER_BYTES = 16 * 2 ** 20;
const MAX_REPLICA_BYTES = 128 * 2 ** 20;
const CALLBACK_TIMEOUT_MS = 5000;
/** A call that has timed out still occupies its peer. One that never ends must not do so for ever. */
const OVERDUE_MS = 60_000;

export function newBacklog(): Capacity {
  return new Capacity(MAX_REPLICA_BYTES, "bytes of open calls");
}

/** All that happens to a call where its peer is connected: intercepts, back-pressure, the log, and dispatch. */
export class Callee {
  readonly rpc: RpcSocket;
  #peer: Peer;
  readonly #deps: CalleeDeps;
  readonly #wal: WriteAheadLog;
  readonly #slots = new Semaphore(() => (this.#notReady ? 0 : this.#peer.spec.maxTasks));
  readonly #open = new Set<Promise<Outcome>>();
  #bytes = 0;
  #notReady: string | undefined = "it is starting";
  #draining = false;

  constructor(peer: Peer, instance: string, deps: CalleeDeps) {
    this.#peer = peer;
    this.#deps = deps;
    this.rpc = new RpcSocket(peer.metadata.name);
    this.#wal = new WriteAheadLog(deps.logs, instance);
  }

  get peer(): Peer {
    return this.#peer;
  }

  set peer(peer: Peer) {
    this.#peer = peer;
    this.#slots.refill();
  }

  get draining(): boolean {
    return this.#draining;
  }

  /** Calls wait for as long as there is a reason. */
  holdCalls(reason: string | undefined): void {
    this.#notReady = reason;
    this.#slots.refill();
  }

  async call(invocation: Invocation): Promise<Outcome> {
    const { method, params, caller, timeoutMs, kind, bytes = 0 } = invocation;
    const { name } = this.#peer.metadata;
    if (kind === "Probe") return this.rpc.request(method, params, { caller, timeoutMs });
    if (this.#draining && kind !== "Nested") return failure(RPC.offline, `${name} is shutting down`);
    let release: () => void;
    try {
      release = this.#reserve(bytes);
    } catch (error) {
      return failure(RPC.busy, `${messageOf(error)}; the call was not run`);
    }
    const running: Promise<Outcome> = this.#run(invocation).finally(() => {
      this.#open.delete(running);
      release();
    });
    this.#open.add(running);
    return invocation.notification ? { result: null } : running;
  }

  /** A call from `sourceLog`. It has no deadline, since the next must not overtake it. */
  async replay(call: LoggedCall, replayed: NonNullable<CallContext["replayed"]>): Promise<Outcome> {
    // While it catches up, live calls are held back. After that they share its slots.
    const shares = !this.#notReady;
    if (shares && !(await this.#slots.take())) return this.#turnedAway();
    const { wal, sourceLog, record } = this.#peer.spec;
    const dispatch = (): Promise<Outcome> =>
      this.rpc.request(call.method, call.params, { caller: call.caller, replayed });
    const running =
      wal && wal !== sourceLog && record.replayed ? this.#wal.record(this.#peer, call, dispatch) : dispatch();
    this.#open.add(running);
    return running.finally(() => {
      this.#open.delete(running);
      if (shares) this.#slots.release();
    });
  }

  /** Refuses the calls that the peer has not been given, and resolves when it has answered the rest. */
  async drain(): Promise<Outcome> {
    if (this.#draining) return failure(RPC.invalidRequest, "Invalid Request: it is draining already");
    this.#draining = true;
    this.#slots.close();
    await Promise.all(this.#open);
    return { result: null };
  }

  close(): void {
    this.#draining = true;
    this.#slots.close();
    this.rpc.close();
  }

  #reserve(bytes: number): () => void {
    const { name, namespace } = this.#peer.metadata;
    if (this.#open.size >= MAX_OPEN_CALLS)
      throw new Error(`${name} has ${MAX_OPEN_CALLS} calls open, the limit`);
    if (this.#bytes + bytes > MAX_PEER_BYTES) throw new Error(`${name} has 16 MiB of calls open, the limit`);
    const release = this.#deps.backlog.take(`the namespace ${namespace}`, bytes);
    this.#bytes += bytes;
    return () => {
      this.#bytes -= bytes;
      release();
    };
  }

  #run(invocation: Invocation): Promise<Outcome> {
    const { method, params, caller, timeoutMs, kind } = invocation;
    if (kind === "Callback") return this.rpc.request(method, params, { caller, timeoutMs, callback: true });
    const deadline = performance.now() + timeoutMs;
    const dispatch = (changed: unknown): Promise<Outcome> =>
      this.#dispatch({ ...invocation, params: changed }, deadline);
    const hooks = hooksFor(this.#peer, this.#deps.directory.interceptorsOf(this.#peer), invocation);
    if (hooks.length === 0) return dispatch(params);
    const { name } = this.#peer.metadata;
    if (invocation.intercepting) {
      return Promise.resolve(
        failure(RPC.recursion, `intercepts cannot recurse, and ${method} of ${name} is intercepted`),
      );
    }
    const callBack = ({ interceptor, callback }: Hook, call: InterceptedCall): Promise<Outcome> => {
      const timeoutMs = Math.min(CALLBACK_TIMEOUT_MS, msUntil(deadline));
      return this.#deps.call(interceptor, {
        kind: "Callback",
        method: callback,
        params: call,
        caller,
        timeoutMs,
        bytes: invocation.bytes,
      });
    };
    return intercept(
      hooks,
      { id: crypto.randomUUID(), peer: name, method, params, caller },
      { callBack, dispatch },
    );
  }

  async #dispatch(invocation: Invocation, deadline: number): Promise<Outcome> {
    // A nested call runs within its outer call's slot.
    const nested = invocation.kind === "Nested";
    if (!nested && !(await this.#slots.take(msUntil(deadline)))) return this.#turnedAway();
    return new Promise((resolve) => {
      const giveUp = (): void => resolve(timedOut(this.#peer.metadata.name, invocation.timeoutMs));
      const timer = setTimeout(giveUp, msUntil(deadline));
      void this.#perform(invocation, deadline).then((outcome) => {
        clearTimeout(timer);
        if (!nested) this.#slots.release();
        resolve(outcome);
      });
    });
  }

  /** Never rejects. It goes on past the deadline, so that the Log gets what really came of the call. */
  #perform({ method, params, caller, kind }: Invocation, deadline: number): Promise<Outcome> {
    const dispatch = (): Promise<Outcome> =>
      this.rpc.request(method, params, { caller, timeoutMs: msUntil(deadline) }, OVERDUE_MS);
    const { wal, record } = this.#peer.spec;
    if (!wal || !(record.incoming || kind)) return dispatch();
    return this.#wal.record(this.#peer, { method, params, caller, nested: kind === "Nested" }, dispatch);
  }

  #turnedAway(): Outcome {
    const { metadata, spec } = this.#peer;
    if (this.#draining) return failure(RPC.offline, `${metadata.name} went offline; the call was not run`);
    const why = this.#notReady ?? `its ${spec.maxTasks} tasks were taken`;
    return failure(RPC.busy, `${metadata.name} had no room in time, since ${why}; the call was not run`);
  }
}

function msUntil(deadline: number): number {
  return Math.max(1, Math.ceil(deadline - performance.now()));
}
