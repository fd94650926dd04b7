import { type GatewayStatus, gatewayStatus, type Identity, identity } from "../../core/gateway.ts";
import { type BeatOptions, Beats } from "./beats.ts";
import { type Connection, type ConnectOptions, openConnection } from "./connection.ts";
import { Contents } from "./contents.ts";
import { Decisions } from "./decisions.ts";
import { Jobs } from "./jobs.ts";
import { Leases } from "./leases/leases.ts";
import { LogClient } from "./log.ts";
import { Peers } from "./peers/peers.ts";
import { SessionClient } from "./session.ts";
import { Tasks } from "./tasks.ts";
import { Topic } from "./topic.ts";
import type { Transport } from "./transport.ts";

export type { Beat, StatusClaim } from "../../core/beats/api.ts";
export type { Message, MessageType, Receipt, Transcript } from "../../core/consensus/messages.ts";
export type { GatewayStatus, Identity } from "../../core/gateway.ts";
export type { JobAnswer } from "../../core/job-answer.ts";
export type { Delivery, EntryPage } from "../../core/ledger/api.ts";
export type { Entry, EntryRef, Fence, NewEntry } from "../../core/ledger/entry.ts";
export type { Verified } from "../../core/ledger/verify.ts";
export type { Assignment, PeerView } from "../../core/peers/api.ts";
export { RPC } from "../../core/peers/rpc.ts";
export type { Bundle, CheckReply, RecordReply, WalkReply } from "../../core/provenance/wire.ts";
export type { Announcement, Task } from "../../core/tasks/api.ts";
export { BeatBudgetError, type Beats } from "./beats.ts";
export type { ConnectOptions } from "./connection.ts";
export type { Fetched, PutOptions } from "./contents.ts";
export type { ApiServer } from "./endpoint.ts";
export { TuttiError } from "./errors.ts";
export { type HeldLease, LeaseLostError } from "./leases/holding.ts";
export { type AcquireOptions, isNotGranted, type LeaseGrant } from "./leases/leases.ts";
export type { LogClient } from "./log.ts";
export type { LogGroup } from "./log-group.ts";
export { RpcError } from "./peers/errors.ts";
export type { Call, Callback, Method } from "./peers/handlers.ts";
export type { PeerOptions, RunningPeer } from "./peers/running-peer.ts";
export type { SessionClient } from "./session.ts";
export type { Tasks } from "./tasks.ts";
export type { Topic } from "./topic.ts";

/** A client of one namespace. */
export class Tutti implements Connection {
  /** For routes that have no method here. */
  readonly transport: Transport;
  readonly namespace: string;
  readonly jobs: Jobs;
  readonly contents: Contents;
  readonly leases: Leases;
  readonly peers: Peers;
  readonly decisions: Decisions;

  constructor({ transport, namespace }: Connection) {
    this.transport = transport;
    this.namespace = namespace;
    this.jobs = new Jobs(this);
    this.contents = new Contents(this);
    this.leases = new Leases(this);
    this.peers = new Peers(this);
    this.decisions = new Decisions(this);
  }

  /** A client of another namespace, on the same connections. */
  inNamespace(namespace: string): Tutti {
    return new Tutti({ transport: this.transport, namespace });
  }

  log(name: string): LogClient {
    return new LogClient(this, name);
  }

  topic(name: string): Topic {
    return new Topic(this, name);
  }

  /** Name the `peer` where the caller's ServiceAccount has several. */
  tasks(peer?: string): Tasks {
    return new Tasks(this, peer);
  }

  beats(options?: BeatOptions): Beats {
    return new Beats(this, options);
  }

  session(name: string): SessionClient {
    return new SessionClient(this, name);
  }

  whoAmI(): Promise<Identity> {
    return this.transport.json(identity, { method: "GET", path: "/v1/whoami" });
  }

  status(): Promise<GatewayStatus> {
    return this.transport.json(gatewayStatus, { method: "GET", path: "/v1/status" });
  }

  close(): Promise<void> {
    return this.transport.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/** Makes a client. In a pod it needs no options; elsewhere it reads `TUTTI_GATEWAY`, `TUTTI_TOKEN` and `TUTTI_CA`. */
export async function connect(options: ConnectOptions = {}): Promise<Tutti> {
  return new Tutti(openConnection(options));
}
