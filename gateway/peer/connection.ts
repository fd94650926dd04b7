import { isDeepStrictEqual } from "node:util";
import { aborted } from "../../backends/clock/pause.ts";
import type { LeaseStore } from "../../backends/etcd/lease/store.ts";
import type { Presence } from "../../backends/etcd/peer/presence.ts";
import type { ReplayPositions } from "../../backends/etcd/peer/replay-positions.ts";
import { type Assignment, profileOf } from "../../core/peer/api.ts";
import { usernameOf } from "../../core/peer/identity.ts";
import {
  CONTROL,
  DEFAULT_TIMEOUT_MS,
  failure,
  type Outcome,
  RPC,
  readRequest,
  response,
} from "../../core/peer/rpc.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import { GatewayError } from "../http/errors.ts";
import type { Channel } from "../http/replies.ts";
import { Callee, type CalleeDeps } from "./callee.ts";
import { holdLeases } from "./held-leases.ts";
import { Replay } from "./replay.ts";

export interface ConnectionDeps extends CalleeDeps {
  positions: ReplayPositions;
  leases: LeaseStore | undefined;
  replica: string;
}

/** What a process says of itself when it connects. */
export interface Hello {
  instance: string;
  /** The next entry of `sourceLog` that it wants, if `fromLog` is that Log or is not given. */
  from?: number | undefined;
  fromLog?: string | undefined;
}

/** One peer's connection, from its claim in etcd to its end. */
export class PeerConnection {
  readonly id = crypto.randomUUID();
  readonly callee: Callee;
  readonly #deps: ConnectionDeps;
  readonly #hello: Hello;
  readonly #key: string;
  readonly #life = new AbortController();
  #presence: Presence | undefined;
  #leaseTokens: Record<string, string> | undefined;

  constructor(peer: Peer, hello: Hello, deps: ConnectionDeps) {
    this.callee = new Callee(peer, hello.instance, deps);
    this.#deps = deps;
    this.#hello = hello;
    this.#key = keyOf(peer.metadata);
  }

  get ended(): AbortSignal {
    return this.#life.signal;
  }

  /** Becomes the Peer's one connection, in place of `previous`. One that must wait for Leases is not yet online. */
  async claim(previous: Presence | undefined, online = !this.callee.peer.spec.leases?.length): Promise<void> {
    this.ended.throwIfAborted();
    const { uid } = this.callee.peer.metadata;
    const { instance } = this.#hello;
    const same = previous?.uid === uid ? previous : undefined;
    const unbroken = same?.online && (same.instance === instance || !same.connection);
    const since = unbroken ? same.since : new Date().toISOString();
    const connection = { id: this.id, replica: this.#deps.replica };
    const fields = { uid, online, since, instance, connection, system: same?.system };
    const { presences } = this.#deps.directory;
    const written = await presences.connect(this.#key, fields, previous);
    if (!written) throw new GatewayError(503, "another process connected at the same moment");
    this.#presence = written;
    if (this.ended.aborted) await presences.leave(this.#key, this.id, written);
  }

  async serve(channel: Channel): Promise<void> {
    const { callee, ended: signal } = this;
    const { directory, leases, logs, positions } = this.#deps;
    callee.rpc.attach(channel, {
      onRequest: (message, bytes) => void this.#answer(message, bytes),
      onStalled: (error) => this.end(error),
    });
    void channel.closed.then(() => this.end(new GatewayError(499, "the peer hung up")));
    try {
      const tokens = await holdLeases(leases, callee.peer, { signal, onLost: (error) => this.end(error) });
      if (!this.#presence?.online) await this.claim(this.#presence, true);
      this.#leaseTokens = tokens;
      this.#assign();
      const { sourceLog } = callee.peer.spec;
      const { instance, from, fromLog = sourceLog } = this.#hello;
      const options = {
        directory,
        logs,
        positions,
        instance,
        signal,
        from: fromLog === sourceLog ? from : undefined,
      };
      if (sourceLog) void new Replay(callee, sourceLog, options).run();
      else callee.holdCalls(undefined);
      await aborted(signal);
    } catch (error) {
      this.end(error);
    }
    throw signal.reason;
  }

  end(reason: unknown): void {
    if (this.ended.aborted) return;
    this.#life.abort(reason);
    this.callee.close();
    void this.#deps.directory.presences.leave(this.#key, this.id, this.#presence);
  }

  peerChanged(peer: Peer | undefined): void {
    const before = this.callee.peer;
    const footing = (one: Peer): unknown => [usernameOf(one), one.spec.sourceLog, one.spec.leases];
    if (peer?.metadata.uid !== before.metadata.uid) {
      this.end(new GatewayError(404, `the Peer ${before.metadata.name} was deleted`));
    } else if (!isDeepStrictEqual(footing(peer), footing(before))) {
      this.end(new GatewayError(503, "the Peer's account, sourceLog or Leases changed; connect again"));
    } else {
      this.callee.peer = peer;
      if (peer.metadata.generation !== before.metadata.generation) this.#assign();
    }
  }

  /** A watch may still be telling of the time before the claim, so etcd is asked. */
  async presenceChanged(seen: Presence | undefined): Promise<void> {
    if (!this.#presence || seen?.connection?.id === this.id) return;
    const current = await this.#deps.directory.presences.fetch(this.#key).catch(() => seen);
    if (current?.connection?.id !== this.id)
      this.end(new GatewayError(503, "this connection was replaced, or timed out"));
  }

  #assign(): void {
    if (!this.#leaseTokens) return;
    const { peer, rpc } = this.callee;
    const { generation = 0 } = peer.metadata;
    const params: Assignment = {
      ...profileOf(peer),
      generation,
      sourceLog: peer.spec.sourceLog,
      leaseTokens: this.#leaseTokens,
    };
    rpc.send(JSON.stringify({ jsonrpc: "2.0", method: CONTROL.assignment, params }));
  }

  /** A request from the peer: to drain, or one of its own calls, to be logged and intercepted like any other. */
  async #answer(message: object, bytes: number): Promise<void> {
    const request = readRequest(message);
    const flags: { nested?: unknown; intercepting?: unknown } = ("tutti" in message && message.tutti) || {};
    const { callee } = this;
    let outcome: Outcome;
    if ("refusal" in request) outcome = request.refusal;
    else if (request.method === CONTROL.drain) outcome = await callee.drain();
    else if (request.method.startsWith("rpc.")) outcome = failure(RPC.methodNotFound, "Method not found");
    else {
      outcome = await callee.call({
        ...request,
        kind: flags.nested === true ? "Nested" : "Own",
        intercepting: flags.intercepting === true,
        caller: { username: usernameOf(callee.peer), peer: callee.peer.metadata.name },
        timeoutMs: DEFAULT_TIMEOUT_MS,
        bytes,
      });
    }
    if (request.id !== undefined) callee.rpc.send(response(request.id, outcome));
  }
}
