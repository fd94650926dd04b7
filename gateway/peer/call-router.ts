import type { Presence } from "../../backends/etcd/peer/presence.ts";
import type { Nats } from "../../backends/jetstream/connection.ts";
import { Relay } from "../../backends/jetstream/relay.ts";
import { messageOf } from "../../core/lib/errors.ts";
import {
  CONTROL,
  diedInCall,
  failure,
  type Outcome,
  parseExactly,
  RPC,
  timedOut,
} from "../../core/peer/rpc.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import { GatewayError } from "../http/errors.ts";
import { type Invocation, newBacklog } from "./callee.ts";
import { type ConnectionDeps, type Hello, PeerConnection } from "./connection.ts";

/** What replicas say to each other. Only the operator can reach NATS, so it is not checked. */
type Relayed =
  { id: number; peer: string; connection: string; invocation: Invocation } | { id: number; outcome: Outcome };

type Route = NonNullable<Presence["connection"]>;

const PROBE_MS = 2000;
/** The replica that holds the connection keeps the deadline; this is for its answer to come back. */
const RELAY_MS = 1000;
const UNANSWERED: (number | undefined)[] = [RPC.offline, RPC.timedOut, RPC.diedInCall];

/** Holds this replica's peer connections, and carries a call to whichever replica holds its peer's. */
export class CallRouter {
  readonly #deps: ConnectionDeps;
  readonly #relay: Relay;
  /** By the Peer's key, then by id: an old and a new one overlap for a moment. */
  readonly #connections = new Map<string, Map<string, PeerConnection>>();
  readonly #awaited = new Map<number, (outcome: Outcome) => void>();
  /** What to do about the calls relayed to a connection, should it end. */
  readonly #relayedTo = new Map<string, Set<() => void>>();
  #nextId = 1;

  constructor(nats: Nats, deps: Omit<ConnectionDeps, "replica" | "call" | "backlog">, signal: AbortSignal) {
    this.#relay = new Relay(nats, (text, from) => void this.#receive(text, from).catch(() => {}));
    const call = (peer: Peer, invocation: Invocation): Promise<Outcome> => this.call(peer, invocation);
    this.#deps = { ...deps, call, replica: this.#relay.address, backlog: newBacklog() };
    deps.directory.presences.changes.add((key, current, previous) => {
      for (const connection of this.#connectionsOf(key)) void connection.presenceChanged(current);
      const ended = previous?.connection?.id;
      if (ended && ended !== current?.connection?.id)
        for (const fail of this.#relayedTo.get(ended) ?? []) fail();
    }, signal);
  }

  get connections(): number {
    return this.#connections.size;
  }

  peerChanged(key: string, peer: Peer | undefined): void {
    for (const connection of this.#connectionsOf(key)) connection.peerChanged(peer);
  }

  /** Never rejects. The caller's right to call has been checked. */
  async call(peer: Peer, invocation: Invocation): Promise<Outcome> {
    const { directory } = this.#deps;
    const deadline = performance.now() + invocation.timeoutMs;
    const known = directory.presenceOf(peer);
    const route = known?.online ? known.connection : undefined;
    const outcome = route && (await this.#send(peer, route, invocation));
    if (outcome && outcome.error?.code !== RPC.offline) return outcome;

    // The call has not run. The peer may have connected a moment ago, before this replica has heard.
    const { name, uid } = peer.metadata;
    let presence: Presence | undefined;
    try {
      presence = await directory.presences.fetch(keyOf(peer.metadata));
    } catch (error) {
      return outcome ?? failure(RPC.offline, `${name} cannot be found: ${messageOf(error)}`);
    }
    if (outcome && (presence?.connection ?? route).id === route.id) return outcome;
    if (presence?.uid !== uid) return failure(RPC.offline, `${name} is offline`);
    if (!presence.online) return failure(RPC.offline, `${name} is offline until it holds its Leases`);
    if (!presence.connection)
      return failure(RPC.offline, `${name} sends heartbeats, but has no connection for calls`);
    const timeoutMs = Math.max(1, Math.ceil(deadline - performance.now()));
    return this.#send(peer, presence.connection, { ...invocation, timeoutMs });
  }

  /** Claims the Peer for a process, unless another that still answers has it. The claim ends with `signal`. */
  async connect(peer: Peer, hello: Hello, signal: AbortSignal): Promise<PeerConnection> {
    const key = keyOf(peer.metadata);
    const previous = await this.#deps.directory.presences.fetch(key);
    if (previous?.connection && previous.uid === peer.metadata.uid && previous.instance !== hello.instance) {
      await this.#requireGone(peer, previous.connection, previous.since);
    }
    signal.throwIfAborted();
    const connection = new PeerConnection(peer, hello, this.#deps);
    const siblings = this.#connections.get(key) ?? new Map<string, PeerConnection>();
    this.#connections.set(key, siblings.set(connection.id, connection));
    connection.ended.addEventListener("abort", () => {
      if (siblings.delete(connection.id) && siblings.size === 0) this.#connections.delete(key);
    });
    signal.addEventListener("abort", () => connection.end(signal.reason));
    await connection.claim(previous);
    connection.peerChanged(this.#deps.directory.find(peer.metadata.namespace ?? "", peer.metadata.name));
    return connection;
  }

  async #requireGone(peer: Peer, route: Route, since: string): Promise<void> {
    if (route.replica !== this.#relay.address && !this.#relay.connected) {
      throw new GatewayError(
        503,
        "NATS is unavailable, so the Peer's last process cannot be asked if it lives",
      );
    }
    const probe = {
      kind: "Probe",
      method: CONTROL.ping,
      caller: { username: "" },
      timeoutMs: PROBE_MS,
    } as const;
    if (UNANSWERED.includes((await this.#send(peer, route, probe)).error?.code)) return;
    const message = `another process has been connected as the Peer ${peer.metadata.name} since ${since}, and still answers`;
    throw new GatewayError(409, message, { code: "PEER_CONNECTED" });
  }

  #connectionsOf(key: string): Iterable<PeerConnection> {
    return this.#connections.get(key)?.values() ?? [];
  }

  async #deliver(key: string, id: string, invocation: Invocation): Promise<Outcome> {
    const connection = this.#connections.get(key)?.get(id);
    return connection?.callee.call(invocation) ?? failure(RPC.offline, `${key.split("/")[1]} is offline`);
  }

  async #send({ metadata }: Peer, route: Route, invocation: Invocation): Promise<Outcome> {
    const { name } = metadata;
    if (route.replica === this.#relay.address) return this.#deliver(keyOf(metadata), route.id, invocation);
    if (!this.#relay.connected)
      return failure(RPC.offline, `${name} cannot be reached, since NATS is unavailable`);
    const id = this.#nextId++;
    const { promise, resolve } = Promise.withResolvers<Outcome>();
    const timers = [
      setTimeout(() => resolve(timedOut(name, invocation.timeoutMs)), invocation.timeoutMs + RELAY_MS),
    ];
    // Its last answers may still be on their way.
    const fail = (): void => void timers.push(setTimeout(() => resolve(diedInCall(name)), RELAY_MS / 2));
    const siblings = this.#relayedTo.get(route.id) ?? new Set();
    this.#relayedTo.set(route.id, siblings.add(fail));
    this.#awaited.set(id, resolve);
    this.#relay.send(
      route.replica,
      JSON.stringify({ id, peer: keyOf(metadata), connection: route.id, invocation } satisfies Relayed),
    );
    const outcome = await promise;
    timers.forEach(clearTimeout);
    this.#awaited.delete(id);
    if (siblings.delete(fail) && siblings.size === 0) this.#relayedTo.delete(route.id);
    return outcome;
  }

  async #receive(text: string, from: string): Promise<void> {
    const message = parseExactly(text) as Relayed;
    if ("outcome" in message) return this.#awaited.get(message.id)?.(message.outcome);
    const outcome = await this.#deliver(message.peer, message.connection, message.invocation);
    this.#relay.send(from, JSON.stringify({ id: message.id, outcome } satisfies Relayed));
  }
}
