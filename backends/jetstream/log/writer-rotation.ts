import { randomBytes } from "node:crypto";

/** How long after the last sign of a rival a writer goes on queueing. */
const CONTENDED_MS = 1000;
/** After this, the writer at the front is taken for dead. */
const LONGEST_TURN_MS = 250;
const LONGEST_LINE = 64;

export type RotationSignal = "join" | "leave";

/**
 * Lets the writers of one Log take turns, in the order in which NATS relays their signals. Without it a
 * busy writer starves the rest, since its next commit is on the way before they have heard of its last.
 * It is a courtesy: the conditional append alone keeps the Log correct.
 */
export class WriterRotation {
  readonly #id = randomBytes(6).toString("hex");
  readonly #send: (signal: RotationSignal, writer: string) => void;
  readonly #line = new Set<string>();
  #contendedUntil = 0;
  #moved: (() => void) | undefined;

  constructor(send: (signal: RotationSignal, writer: string) => void) {
    this.#send = send;
  }

  get contended(): boolean {
    return performance.now() < this.#contendedUntil;
  }

  noteOtherWriter(): void {
    this.#contendedUntil = performance.now() + CONTENDED_MS;
  }

  hear(signal: RotationSignal, writer: string): void {
    if (writer !== this.#id) this.noteOtherWriter();
    const front = this.#front();
    this.#line.delete(writer);
    if (signal === "join" && this.#line.size < LONGEST_LINE) this.#line.add(writer);
    if (this.#front() !== front) this.#moved?.();
  }

  /** Runs `work` in this writer's turn: at once, when it is the only writer. */
  async take<T>(work: () => Promise<T>): Promise<T> {
    if (!this.contended) return work();
    this.#send("join", this.#id);
    await this.#reachFront();
    try {
      return await work();
    } finally {
      this.#line.delete(this.#id);
      this.#send("leave", this.#id);
    }
  }

  async #reachFront(): Promise<void> {
    for (let front = this.#front(); front !== this.#id; front = this.#front()) {
      const { promise, resolve } = Promise.withResolvers<boolean>();
      const timer = setTimeout(() => resolve(false), LONGEST_TURN_MS);
      this.#moved = () => resolve(true);
      const moved = await promise;
      clearTimeout(timer);
      if (!moved && front !== undefined) this.#line.delete(front);
      // Its own signal was lost.
      if (!moved && !this.#line.has(this.#id)) return;
    }
  }

  #front(): string | undefined {
    return this.#line.values().next().value;
  }
}
