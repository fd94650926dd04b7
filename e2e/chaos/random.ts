import { createHash } from "node:crypto";

/** Random choices that depend only on a seed and a name, so that one actor's pace cannot change another's choices. */
export class SeededRandom {
  readonly #key: string;
  #rolls = 0;

  constructor(seed: number, name: string) {
    this.#key = `${seed}/${name}`;
  }

  /** A whole number from `least` to `most`. */
  between(least: number, most: number): number {
    const digest = createHash("sha256")
      .update(`${this.#key}/${this.#rolls++}`)
      .digest();
    return least + (digest.readUInt32BE() % (most - least + 1));
  }

  oneIn(times: number): boolean {
    return this.between(1, times) === 1;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)] as T;
  }

  /** Every item once in a random order, then again, for ever. */
  *deal<T>(items: readonly T[]): Generator<T> {
    while (items.length > 0) {
      const deck = [...items];
      while (deck.length > 0) yield* deck.splice(this.between(0, deck.length - 1), 1);
    }
  }
}
