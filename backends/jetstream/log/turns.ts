import { randomBytes } from "node:crypto";

const LONGEST_WAIT_MS = 100;

/**
 * Fairness between the writers of one Log. A busy one always has its next commit on the way before a
 * rival has learnt of its last, so a writer that loses says so, and those who have lost less hold back.
 */
export class Turns {
  readonly #id = randomBytes(6).toString("hex");
  #losses = 0;
  /** Claims sort by the number of losses. */
  #rival = "";
  #resume: (() => void) | undefined;

  /** Counts a loss, and gives the claim to send to the other writers. */
  lost(): string {
    this.#losses = Math.min(this.#losses + 1, 999);
    return this.#claim();
  }

  won(): void {
    this.#losses = 0;
  }

  heardClaim(claim: string): void {
    if (!claim.endsWith(this.#id) && claim > this.#rival) this.#rival = claim;
  }

  heardRivalCommit(): void {
    this.#rival = "";
    this.#resume?.();
  }

  async wait(): Promise<void> {
    if (this.#rival <= this.#claim()) return;
    const { promise, resolve } = Promise.withResolvers<void>();
    const timer = setTimeout(() => this.heardRivalCommit(), LONGEST_WAIT_MS);
    this.#resume = resolve;
    await promise;
    clearTimeout(timer);
  }

  #claim(): string {
    return `${String(this.#losses).padStart(3, "0")} ${this.#id}`;
  }
}
