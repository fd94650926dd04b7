import {
  type MessageType,
  type Receipt,
  receipt,
  type Transcript,
  transcript,
} from "../../core/session/messages.ts";
import type { Connection } from "./connection.ts";
import { path } from "./transport.ts";

/** One CoordinationSession. The session itself is a Kubernetes object. */
export class SessionClient {
  readonly #connection: Connection;
  readonly #path: string;

  constructor(connection: Connection, name: string) {
    this.#connection = connection;
    this.#path = path`/v1/namespaces/${connection.namespace}/sessions/${name}`;
  }

  /** Every message from index `start` on, and where the vote stands. */
  async read(start = 0): Promise<Transcript> {
    const page = await this.#connection.transport.json(transcript, {
      method: "GET",
      path: `${this.#path}/messages`,
      query: { start },
    });
    if (page.next === undefined) return page;
    const rest = await this.read(page.next);
    return { ...rest, messages: [...page.messages, ...rest.messages] };
  }

  /**
   * `agreement` and `rejection` are votes. A `proposal` clears them. Give a vote the `session.proposal` that you
   * read, and it fails with 409 instead of counting for a newer one.
   */
  say(type: MessageType, content = "", { proposal }: { proposal?: number } = {}): Promise<Receipt> {
    return this.#post("messages", { type, content, proposal });
  }

  /** Takes a role's seat, as in a council. Fails with 409 when it is taken. */
  claim(role?: string): Promise<Receipt> {
    return this.#post("claim", { role });
  }

  leave(): Promise<Receipt> {
    return this.#post("leave");
  }

  /** Decides an escalated session. It needs the verb `approve`. */
  settle(outcome: "Approved" | "Rejected", content = ""): Promise<Receipt> {
    return this.#post("settle", { outcome, content });
  }

  #post(action: string, body?: object): Promise<Receipt> {
    return this.#connection.transport.json(receipt, {
      method: "POST",
      path: `${this.#path}/${action}`,
      body,
    });
  }
}
