import { appendReply, topicPosition } from "../../../core/log/api.ts";
import type { Entry, EntryRef } from "../../../core/log/entry.ts";
import type { Connection } from "../connection.ts";
import { retrying } from "../retry.ts";
import { path } from "../transport.ts";
import { LogClient } from "./client.ts";

const RETRY_MS = 30_000;

/** Broadcast within a namespace. */
export class Topic {
  readonly #connection: Connection;
  readonly #name: string;
  readonly #path: string;

  constructor(connection: Connection, name: string) {
    this.#connection = connection;
    this.#name = name;
    this.#path = path`/v1/namespaces/${connection.namespace}/topics/${name}`;
  }

  /** Resolves once the message is stored. It is repeated through a short outage, and stored once. */
  publish(
    data: unknown,
    { id = crypto.randomUUID(), signal }: { id?: string; signal?: AbortSignal } = {},
  ): Promise<EntryRef> {
    const request = { method: "POST", path: `${this.#path}/messages`, body: { data, id }, signal } as const;
    const ref = appendReply.shape.entries.element;
    return retrying(() => this.#connection.transport.json(ref, request), { forMs: RETRY_MS, signal });
  }

  /** Gives every message that is published once this has resolved, in order and across reconnections. */
  async subscribe({ signal }: { signal?: AbortSignal } = {}): Promise<AsyncGenerator<Entry>> {
    const request = { method: "GET", path: this.#path, signal } as const;
    const { log, start } = await retrying(() => this.#connection.transport.json(topicPosition, request), {
      forMs: RETRY_MS,
      signal,
    });
    return new LogClient(this.#connection, log).follow({ start, type: this.#name, signal });
  }
}
