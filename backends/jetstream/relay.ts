import { LRUCache } from "lru-cache";
import type { Nats } from "./connection.ts";

/** UTF-8 takes three bytes for a code unit at worst, and NATS takes 1 MiB by default. */
const FRAME_UNITS = 256 * 1024;
const MORE = "+";
const LAST = "=";

/** Messages of any length from one replica to another, in order and at most once. */
export class Relay {
  readonly address = crypto.randomUUID();
  readonly #nats: Nats;
  /** By sender. One's frames are published together, so they arrive together. */
  readonly #partial = new LRUCache<string, string[]>({ max: 64 });

  constructor(nats: Nats, receive: (text: string, from: string) => void) {
    this.#nats = nats;
    nats.subscribe(subjectOf(this.address), (message) => {
      const frame = message.string();
      const start = frame.indexOf("\n");
      const [kind, from = "", place] = frame.slice(0, start).split(" ");
      const parts = place === "0" ? [] : this.#partial.get(from);
      this.#partial.delete(from);
      if (parts?.length !== Number(place)) return;
      parts.push(frame.slice(start + 1));
      if (kind === MORE) this.#partial.set(from, parts);
      else receive(parts.join(""), from);
    });
  }

  get connected(): boolean {
    return this.#nats.connected;
  }

  send(to: string, text: string): void {
    for (let start = 0, place = 0; start < text.length; place++) {
      let end = start + FRAME_UNITS;
      // Half a surrogate pair would not survive UTF-8.
      if ((text.codePointAt(end - 1) ?? 0) > 0xffff) end--;
      const head = `${end < text.length ? MORE : LAST} ${this.address} ${place}`;
      this.#nats.announce(subjectOf(to), `${head}\n${text.slice(start, end)}`);
      start = end;
    }
  }
}

function subjectOf(address: string): string {
  return `tutti.relay.${address}`;
}
