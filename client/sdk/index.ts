import { type GatewayStatus, gatewayStatus, type Identity, identity } from "../../core/http/api.ts";
import { type BeatOptions, Beats } from "./beat.ts";
import { type Connection, type ConnectOptions, openConnection } from "./connection.ts";
import { Decisions } from "./decision.ts";
import { Jobs } from "./gpujob.ts";
import { Leases } from "./lease/client.ts";
import { LogClient } from "./log/client.ts";
import { Topic } from "./log/topic.ts";
import { Peers } from "./peer/client.ts";
import { SessionClient } from "./session.ts";
import { Tasks } from "./task.ts";
import type { Transport } from "./transport.ts";
import { Contents } from "./ucxl.ts";

export type { Beat, StatusClaim } from "../../core/beat/api.ts";
export type { Bundle, CheckReply, RecordReply, WalkReply } from "../../core/decision/api.ts";
export type { JobAnswer } from "../../core/gpujob/api.ts";
export type { GatewayStatus, Identity } from "../../core/http/api.ts";
export type { Delivery, EntryPage } from "../../core/log/api.ts";
export type { Entry, EntryRef, Fence, NewEntry } from "../../core/log/entry.ts";
export type { Verified } from "../../core/log/verify.ts";
export type { Assignment, PeerView } from "../../core/peer/api.ts";
export { RPC } from "../../core/peer/rpc.ts";
export type { Message, MessageType, Receipt, Transcript } from "../../core/session/messages.ts";
export type { Announcement, Task } from "../../core/task/api.ts";
export { BeatBudgetError, type Beats } from "./beat.ts";
export type { ConnectOptions } from "./connection.ts";
export type { ApiServer } from "./endpoint.ts";
export { TuttiError } from "./errors.ts";
export { type AcquireOptions, isNotGranted, type LeaseGrant } from "./lease/client.ts";
export { type HeldLease, LeaseLostError } from "./lease/renewer.ts";
export type { LogClient } from "./log/client.ts";
export type { LogGroup } from "./log/group.ts";
export type { Topic } from "./log/topic.ts";
export { RpcError } from "./peer/errors.ts";
export type { Call, Callback, Method } from "./peer/handlers.ts";
export type { PeerOptions, RunningPeer } from "./peer/running-peer.ts";
export type { SessionClient } from "./session.ts";
export type { Tasks } from "./task.ts";
export type { Fetched, PutOptions } from "./ucxl.ts";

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
