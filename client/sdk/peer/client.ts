import { z } from "zod";
import { parseDuration } from "../../../core/lib/duration.ts";
import { type PeerFilter, type PeerView, peerList } from "../../../core/peer/api.ts";
import { PEER_HEADER } from "../../../core/peer/identity.ts";
import { issuedToken, type TokenRequest, type TokenView, tokenList } from "../../../core/peer/joining.ts";
import { DEFAULT_TIMEOUT_MS, INTERCEPTING_HEADER, outcomeOf } from "../../../core/peer/rpc.ts";
import type { Connection } from "../connection.ts";
import { path, type Request } from "../transport.ts";
import { unwrap } from "./errors.ts";
import { currentCall } from "./handlers.ts";
import { type PeerOptions, RunningPeer } from "./running-peer.ts";

export interface CallOptions {
  /** Such as `5s`. Default 30s. */
  timeout?: string | undefined;
  /** The Peer that calls, where several share this ServiceAccount. Default: `TUTTI_PEER`. */
  as?: string | undefined;
  signal?: AbortSignal | undefined;
}

const reply = z.object({ result: z.unknown().optional(), error: z.unknown().optional() });
const REPLY_MS = 5000;

/** The namespace's Peers: finding them, calling them, and being one. */
export class Peers {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  async find(filter: PeerFilter = {}): Promise<PeerView[]> {
    const { transport, namespace } = this.#connection;
    return (
      await transport.json(peerList, {
        method: "GET",
        path: path`/v1/namespaces/${namespace}/peers`,
        query: { ...filter },
      })
    ).peers;
  }

  /** Calls a peer by name or UUID, at most once. A JSON-RPC error is thrown as an `RpcError`. */
  async call(peer: string, method: string, params?: object, options?: CallOptions): Promise<unknown> {
    const request = this.#request(peer, { jsonrpc: "2.0", id: 1, method, params }, options);
    return unwrap(outcomeOf(await this.#connection.transport.json(reply, request)));
  }

  /** A call with no answer, not even that the peer is offline. */
  async notify(peer: string, method: string, params?: object, options?: CallOptions): Promise<void> {
    await this.send(peer, { jsonrpc: "2.0", method, params }, options);
  }

  /** Any JSON-RPC message, such as a batch, as a value or as bytes. Resolves to the reply's text. */
  send(peer: string, message: unknown, options?: CallOptions): Promise<string> {
    return this.#connection.transport.text(this.#request(peer, message, options));
  }

  /** Makes this process a Peer, and resolves once it is online. */
  async serve(options: PeerOptions): Promise<RunningPeer> {
    const peer = this.prepare(options);
    await peer.start();
    return peer;
  }

  /** Like `serve`, for one that is to `wrap` objects or add listeners before it will `start`. */
  prepare(options: PeerOptions = {}): RunningPeer {
    return new RunningPeer(this.#connection, options);
  }

  createJoinToken(body: TokenRequest = {}): Promise<TokenView & { token: string }> {
    return this.#connection.transport.json(issuedToken, { ...this.#tokens("POST"), body });
  }

  async joinTokens(): Promise<TokenView[]> {
    return (await this.#connection.transport.json(tokenList, this.#tokens("GET"))).tokens;
  }

  async revokeJoinToken(id: string): Promise<void> {
    await this.#connection.transport.text(this.#tokens("DELETE", path`/${id}`));
  }

  #tokens(method: Request["method"], rest = ""): Request {
    return {
      method,
      path: `/api/cluster/tokens${rest}`,
      headers: { "x-tutti-namespace": this.#connection.namespace },
    };
  }

  #request(
    peer: string,
    body: unknown,
    { timeout, as = process.env.TUTTI_PEER, signal }: CallOptions = {},
  ): Request {
    return {
      method: "POST",
      path: path`/v1/namespaces/${this.#connection.namespace}/peers/${peer}/rpc`,
      query: { timeout },
      headers: {
        ...(as && { [PEER_HEADER]: as }),
        ...(currentCall()?.callback && { [INTERCEPTING_HEADER]: "true" }),
      },
      body,
      timeoutMs: Math.ceil(timeout ? parseDuration(timeout) : DEFAULT_TIMEOUT_MS) + REPLY_MS,
      signal,
    };
  }
}
