import type { WebSocket } from "ws";
import { z } from "zod";
import { messageOf } from "../../../core/lib/errors.ts";
import {
  type CallContext,
  callContext,
  failure,
  MAX_MESSAGE_BYTES,
  type Outcome,
  outcomeOf,
  RPC,
  response,
} from "../../../core/peer/rpc.ts";
import { TuttiError } from "../errors.ts";

const incoming = z.object({
  id: z.number().optional(),
  method: z.string().optional(),
  params: z.unknown().optional(),
  tutti: callContext.default({ caller: { username: "" } }),
  result: z.unknown().optional(),
  error: z.unknown().optional(),
});

export type Answer = (method: string, params: unknown, context: CallContext) => Promise<Outcome>;

/** JSON-RPC in both directions, on one WebSocket. */
export class RpcSocket {
  /** Resolves to the reason. */
  readonly closed: Promise<TuttiError>;
  readonly #socket: WebSocket;
  readonly #pending = new Map<number, (outcome: Outcome) => void>();
  #nextId = 1;

  constructor(socket: WebSocket, answer: Answer) {
    this.#socket = socket;
    socket.on("message", (data) => this.#receive(data.toString(), answer).catch(() => socket.terminate()));
    this.closed = new Promise((resolve) => {
      socket.once("close", (code, reason) => {
        for (const settle of this.#pending.values())
          settle(failure(RPC.diedInCall, "the connection ended in mid-call"));
        const status = code >= 4000 ? code - 4000 : 0;
        // A token that has expired may have a successor; if not, the next attempt is refused for good.
        const retryable = status !== 403 && status !== 404;
        resolve(
          new TuttiError(reason.toString() || "the connection was lost", {
            status,
            code: `CLOSED-${code}`,
            retryable,
          }),
        );
      });
    });
    socket.resume();
  }

  request(method: string, params?: unknown, tutti?: object): Promise<Outcome> {
    const id = this.#nextId++;
    const text = JSON.stringify({ jsonrpc: "2.0", id, method, params, tutti });
    if (this.#socket.readyState !== this.#socket.OPEN)
      return Promise.resolve(failure(RPC.offline, "the peer is offline"));
    if (Buffer.byteLength(text) > MAX_MESSAGE_BYTES) return Promise.resolve(tooLarge("call"));
    this.#socket.send(text);
    return new Promise<Outcome>((resolve) => this.#pending.set(id, resolve)).finally(() =>
      this.#pending.delete(id),
    );
  }

  close(): void {
    this.#socket.close(1000);
    setTimeout(() => this.#socket.terminate(), 1000).unref();
  }

  async #receive(text: string, answer: Answer): Promise<void> {
    const { id, method, params, tutti, ...rest } = incoming.parse(JSON.parse(text));
    if (method === undefined) return this.#pending.get(id ?? 0)?.(outcomeOf(rest));
    const outcome = await answer(method, params, tutti);
    if (id !== undefined) this.#socket.send(sendable(id, outcome));
  }
}

function sendable(id: number, outcome: Outcome): string {
  try {
    const text = response(id, outcome);
    return Buffer.byteLength(text) > MAX_MESSAGE_BYTES ? response(id, tooLarge("result")) : text;
  } catch (error) {
    return response(id, failure(RPC.internalError, `the result is not JSON: ${messageOf(error)}`));
  }
}

function tooLarge(what: string): Outcome {
  return failure(RPC.tooLarge, `the ${what} is over the limit of 1 MiB`);
}
