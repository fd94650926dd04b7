import { EventEmitter } from "node:events";
import type { Nats } from "../connection.ts";

const TICK_MS = 2000;
const ADVISORY = "$JS.EVENT.ADVISORY.STREAM";

export interface Signal {
  stream: string;
  /** `commit` carries a sealed head, `join` and `leave` a writer's id; `altered` means that NATS changed the stream. */
  kind: string;
  text: string;
}

/** Hints between replicas, over core NATS. Any may be lost: they save time, and nothing depends on them. */
export class Signals {
  readonly #nats: Nats;
  readonly #followers = new EventEmitter().setMaxListeners(0);
  readonly #listeners = new Set<(signal: Signal) => void>();
  readonly #tick: NodeJS.Timeout;

  constructor(nats: Nats) {
    this.#nats = nats;
    nats.subscribe("tutti.signal.*.*", (message) => {
      const [, , stream = "", kind = ""] = message.subject.split(".");
      this.#dispatch({ stream, kind, text: message.string() });
    });
    for (const change of ["CREATED", "DELETED", "UPDATED"]) {
      nats.subscribe(`${ADVISORY}.${change}.*`, ({ subject }) => {
        this.#dispatch({ stream: subject.slice(subject.lastIndexOf(".") + 1), kind: "altered", text: "" });
      });
    }
    // One tick for all, so that a Log's followers also share the read that makes up for a lost signal.
    this.#tick = setInterval(() => {
      for (const stream of this.#followers.eventNames()) this.#followers.emit(stream);
    }, TICK_MS).unref();
  }

  send({ stream, kind, text }: Signal): void {
    this.#nats.announce(`tutti.signal.${stream}.${kind}`, text);
  }

  /** Hears every stream's signals, until the returned function is called. */
  listen(listener: (signal: Signal) => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** Calls `wake` whenever the stream may have grown, until the returned function is called. */
  watch(stream: string, wake: () => void): () => void {
    this.#followers.on(stream, wake);
    return () => this.#followers.off(stream, wake);
  }

  close(): void {
    clearInterval(this.#tick);
  }

  #dispatch(signal: Signal): void {
    for (const listener of this.#listeners) listener(signal);
    if (signal.kind === "commit" || signal.kind === "altered") this.#followers.emit(signal.stream);
  }
}
