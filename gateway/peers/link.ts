import { formatDuration } from "../../core/duration.ts";
import {
  type CallContext,
  failure,
  mayLoseDigits,
  type Outcome,
  outcomeOf,
  parseExactly,
  RPC,
} from "../../core/peers/rpc.ts";
import { GatewayError } from "../errors.ts";
import { MAX_DEPTH, parseJson } from "../json.ts";
import type { Channel } from "../websocket.ts";

/** A caller's JSON, checked as every body is, with its numbers left as they were written. */
export function parseMessage(bytes: Buffer, depth = MAX_DEPTH): unknown {
  const parsed = parseJson(bytes, depth);
  const text = bytes.toString();
  return mayLoseDigits(text) ? parseExactly(text.trim()) : parsed;
}

/** JSON-RPC with one peer over its WebSocket. What is sent before the socket is open waits for it. */
export class Link {
  readonly #name: string;
  readonly #pending = new Map<number, (outcome: Outcome) => void>();
  readonly #opened = Promise.withResolvers<Channel>();
  #sent: Promise<Channel> = this.#opened.promise;
  #nextId = 1;
  #closed = false;

  constructor(name: string) {
    this.#name = name;
  }

  /** `onRequest` gets what the peer sends that is not a response. */
  attach(channel: Channel, onRequest: (message: object, bytes: number) => void): void {
    channel.onMessage((bytes) => {
      // An intercept's answer wraps a caller's params once more.
      const message = parseMessage(bytes, MAX_DEPTH + 2);
      if (typeof message !== "object" || message === null || Array.isArray(message)) {
        throw new GatewayError(400, "a peer sends one JSON-RPC object in each message");
      }
      if ("method" in message) onRequest(message, bytes.length);
      else if ("id" in message) this.#pending.get(Number(message.id))?.(outcomeOf(message as object));
    });
    this.#opened.resolve(channel);
  }

  request(method: string, params: unknown, tutti: CallContext): Promise<Outcome> {
    if (this.#closed) return Promise.resolve(failure(RPC.offline, `${this.#name} is offline`));
    const id = this.#nextId++;
    const { timeoutMs } = tutti;
    return new Promise((resolve) => {
      const settle = (outcome: Outcome): void => {
        clearTimeout(timer);
        this.#pending.delete(id);
        resolve(outcome);
      };
      const timer =
        timeoutMs === undefined
          ? undefined
          : setTimeout(() => settle(timedOut(this.#name, timeoutMs)), timeoutMs);
      this.#pending.set(id, settle);
      this.send(JSON.stringify({ jsonrpc: "2.0", id, method, params, tutti }));
    });
  }

  /** One at a time, so that several large calls do not look like a reader who has fallen behind. */
  send(text: string): void {
    this.#sent = this.#sent.then(async (channel) => {
      await channel.send(text);
      return channel;
    });
  }

  close(): void {
    this.#closed = true;
    for (const settle of this.#pending.values()) settle(diedInCall(this.#name));
  }
}

export function timedOut(name: string, timeoutMs: number): Outcome {
  return failure(
    RPC.timedOut,
    `${name} gave no answer in ${formatDuration(timeoutMs)}; the call may still run`,
  );
}

export function diedInCall(name: string): Outcome {
  return failure(RPC.diedInCall, `${name} went offline in mid-call; the call may have run`);
}
