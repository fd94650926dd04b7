import { messageOf } from "../../core/lib/errors.ts";
import {
  type CallContext,
  diedInCall,
  failure,
  mayLoseDigits,
  type Outcome,
  ofMethod,
  outcomeOf,
  parseExactly,
  RPC,
  response,
  timedOut,
} from "../../core/peer/rpc.ts";
import { GatewayError } from "../http/errors.ts";
import { MAX_DEPTH, parseJson } from "../http/json.ts";
import type { Channel } from "../http/replies.ts";

/** Twice what a peer's open calls may take. */
const MAX_UNSENT_BYTES = 32 * 2 ** 20;
/** About what a message's place in the queue takes. */
const QUEUED_BYTES = 256;

export interface RpcListener {
  /** Gets what the peer sends that is not a response. */
  onRequest(message: object, bytes: number): void;
  /** The peer has stopped reading, and nothing more is sent. */
  onStalled(error: GatewayError): void;
}

/** A caller's JSON, checked as every body is, with its numbers left as they were written. */
export function parseMessage(bytes: Buffer, depth = MAX_DEPTH): unknown {
  const parsed = parseJson(bytes, depth);
  const text = bytes.toString();
  return mayLoseDigits(text) ? parseExactly(text.trim()) : parsed;
}

/** JSON-RPC with one peer over its WebSocket. What is sent before the socket is open waits for it. */
export class RpcSocket {
  readonly #name: string;
  readonly #pending = new Map<number, (outcome: Outcome, fromPeer?: boolean) => void>();
  readonly #opened = Promise.withResolvers<Channel>();
  #sent: Promise<Channel> = this.#opened.promise;
  #listener: RpcListener | undefined;
  #unsentBytes = 0;
  #nextId = 1;
  #closed = false;

  constructor(name: string) {
    this.#name = name;
  }

  attach(channel: Channel, listener: RpcListener): void {
    this.#listener = listener;
    channel.onMessage((bytes) => this.#receive(bytes));
    this.#opened.resolve(channel);
  }

  /** It waits for the answer until `graceMs` past the timeout that the peer is told. */
  request(method: string, params: unknown, tutti: CallContext, graceMs = 0): Promise<Outcome> {
    if (this.#closed) return Promise.resolve(failure(RPC.offline, `${this.#name} is offline`));
    const id = this.#nextId++;
    const { timeoutMs, callback } = tutti;
    return new Promise((resolve) => {
      const settle = (outcome: Outcome, fromPeer = false): void => {
        clearTimeout(timer);
        this.#pending.delete(id);
        resolve(fromPeer && !callback ? ofMethod(outcome) : outcome);
      };
      const timer =
        timeoutMs === undefined
          ? undefined
          : setTimeout(() => settle(timedOut(this.#name, timeoutMs + graceMs)), timeoutMs + graceMs);
      this.#pending.set(id, settle);
      this.send(JSON.stringify({ jsonrpc: "2.0", id, method, params, tutti }));
    });
  }

  /** One at a time, so that several large calls do not look like a reader who has fallen behind. */
  send(text: string): void {
    const bytes = text.length + QUEUED_BYTES;
    if (this.#unsentBytes + bytes > MAX_UNSENT_BYTES) {
      this.#listener?.onStalled(new GatewayError(429, "the peer has left 32 MiB unread, the limit"));
      return;
    }
    this.#unsentBytes += bytes;
    this.#sent = this.#sent.then(async (channel) => {
      await channel.send(text);
      this.#unsentBytes -= bytes;
      return channel;
    });
  }

  close(): void {
    this.#closed = true;
    for (const settle of this.#pending.values()) settle(diedInCall(this.#name));
  }

  #receive(bytes: Buffer): void {
    let message: unknown;
    let refusal: Outcome | undefined;
    try {
      // An intercept's answer wraps a caller's params once more.
      message = parseMessage(bytes, MAX_DEPTH + 2);
    } catch (error) {
      // One that is merely too deep fails its own call, and not every other on the connection.
      message = parseJson(bytes, Number.POSITIVE_INFINITY);
      refusal = failure(RPC.tooLarge, `${this.#name} sent a message that was dropped: ${messageOf(error)}`);
    }
    if (typeof message !== "object" || message === null || Array.isArray(message)) {
      throw new GatewayError(400, "a peer sends one JSON-RPC object in each message");
    }
    const id = "id" in message && typeof message.id !== "object" ? message.id : undefined;
    if (!("method" in message)) this.#pending.get(Number(id))?.(refusal ?? outcomeOf(message), true);
    else if (!refusal) this.#listener?.onRequest(message, bytes.length);
    else if (id !== undefined) this.send(response(id, refusal));
  }
}
