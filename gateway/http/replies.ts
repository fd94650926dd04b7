// What a handler can return besides a value to send as JSON.
import type { IncomingMessage, ServerResponse } from "node:http";

/** A body that is ready to send: text, bytes, or JSON that is already serialised. */
export class Content {
  readonly body: string | Uint8Array;
  readonly type: string;
  readonly status: number | undefined;
  readonly headers: Record<string, string> | undefined;

  constructor(
    body: string | Uint8Array,
    type: string,
    more: { status?: number; headers?: Record<string, string> } = {},
  ) {
    this.body = body;
    this.type = type;
    this.status = more.status;
    this.headers = more.headers;
  }
}

export const JSON_TYPE = "application/json; charset=utf-8";
export const TEXT_TYPE = "text/plain; charset=utf-8";

export interface ServerEvent {
  data: string;
  id?: string | number;
  event?: string;
}

/**
 * Server-sent events, singly or in batches. The next is pulled only when the reader has kept up. The source must end
 * when `call.signal` aborts. What it throws becomes a last event named `error`.
 */
export class EventStream {
  readonly events: AsyncIterable<ServerEvent | ServerEvent[]>;

  constructor(events: AsyncIterable<ServerEvent | ServerEvent[]>) {
    this.events = events;
  }
}

/** An open WebSocket. */
export interface Channel {
  /** Resolves once the message has left, or the socket has closed. A reader who falls 4 MiB behind is cut off. */
  send(message: string | Uint8Array): Promise<void>;
  /** Call it before the first `await`. What the listener throws closes the socket. */
  onMessage(listener: (message: Buffer) => void): void;
  readonly closed: Promise<void>;
}

/** Accepts a WebSocket, which stays open until `serve` settles or `call.signal` aborts. */
export class Upgrade {
  readonly serve: (channel: Channel) => Promise<void>;

  constructor(serve: (channel: Channel) => Promise<void>) {
    this.serve = serve;
  }
}

/** Hands Node's own request and response to a library. The body has been read already: it is `call.body`. */
export class RawReply {
  readonly respond: (request: IncomingMessage, response: ServerResponse) => Promise<void> | void;

  constructor(respond: RawReply["respond"]) {
    this.respond = respond;
  }
}
