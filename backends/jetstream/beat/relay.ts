import { EventEmitter } from "node:events";
import { headers, type Msg } from "@nats-io/transport-node";
import type { z } from "zod";
import { type Beat, beatSchema, type StatusClaim, statusClaim } from "../../../core/beat/api.ts";
import { lengthOf } from "../../../core/beat/beat.ts";
import type { Nats } from "../connection.ts";

const PULSE = "backbeat.pulse";
const STATUS = "backbeat.status";

/** Carries beats and status claims between replicas, over core NATS. Neither is stored: the next one replaces it. */
export class BeatRelay {
  readonly #nats: Nats;
  readonly #events = new EventEmitter().setMaxListeners(0);
  #last: Beat | undefined;
  #currentUntil = 0;

  constructor(nats: Nats) {
    this.#nats = nats;
    nats.subscribe(PULSE, (message) => {
      const beat = read(beatSchema, message);
      // A deposed leader may wake and beat once more.
      if (!beat || beat.beat_index <= (this.#last?.beat_index ?? -1)) return;
      this.#last = beat;
      this.#currentUntil = performance.now() + lengthOf(beat);
      this.#events.emit(PULSE, "", beat);
    });
    nats.subscribe(`${STATUS}.*`, (message) => {
      const claim = this.#events.listenerCount(message.subject) > 0 && read(statusClaim, message);
      if (claim) this.#events.emit(message.subject, claim.agent_id, claim);
    });
  }

  get last(): Beat | undefined {
    return this.#last;
  }

  publishBeat(beat: Beat): void {
    this.#nats.announce(PULSE, JSON.stringify(beat));
  }

  /** Throws while NATS is away. */
  publishClaim(namespace: string, claim: StatusClaim): void {
    const fields = headers();
    fields.set("x-window-id", this.#last?.window_id ?? "none");
    fields.set("x-hlc", claim.hlc);
    fields.set("x-agent-id", claim.agent_id);
    this.#nats
      .clients()
      .connection.publish(`${STATUS}.${namespace}`, JSON.stringify(claim), { headers: fields });
  }

  /** The beat of the moment, if there is one, and then each new one. */
  beats(signal: AbortSignal): AsyncGenerator<Beat[]> {
    const current = this.#last && performance.now() < this.#currentUntil ? [this.#last] : [];
    return this.#newest(PULSE, signal, current);
  }

  claims(namespace: string, signal: AbortSignal): AsyncGenerator<StatusClaim[]> {
    return this.#newest(`${STATUS}.${namespace}`, signal, []);
  }

  /** A reader who falls behind gets only the newest of each sender, so it holds no backlog. */
  async *#newest<T>(subject: string, signal: AbortSignal, first: T[]): AsyncGenerator<T[]> {
    const waiting = new Map(first.map((value) => ["", value]));
    let arrived = Promise.withResolvers<void>();
    const wake = (): void => arrived.resolve();
    const take = (sender: string, value: T): void => {
      waiting.set(sender, value);
      wake();
    };
    this.#events.on(subject, take);
    signal.addEventListener("abort", wake);
    try {
      while (!signal.aborted) {
        arrived = Promise.withResolvers();
        const values = [...waiting.values()];
        waiting.clear();
        if (values.length > 0) yield values;
        await arrived.promise;
      }
    } finally {
      this.#events.off(subject, take);
      signal.removeEventListener("abort", wake);
    }
  }
}

function read<T>(schema: z.ZodType<T>, message: Msg): T | undefined {
  try {
    return schema.parse(message.json());
  } catch {
    return undefined;
  }
}
