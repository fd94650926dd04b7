import type { Logger } from "pino";
import { pause } from "../backends/clock/pause.ts";
import { describeFailure } from "../backends/kube/errors.ts";
import { backoffMs, jitter } from "../core/lib/backoff.ts";

const RETRY = { firstMs: 200, longestMs: 5000 };

/** What a replica needs of the API server before it can serve. Exiting would only add a crash loop to the wait. */
export class Startup {
  readonly #log: Pick<Logger, "warn">;
  readonly #signal: AbortSignal;
  #obstacle = "starting";

  constructor(log: Pick<Logger, "warn">, signal: AbortSignal) {
    this.#log = log;
    this.#signal = signal;
  }

  /** For `/readyz`. */
  get obstacle(): string {
    return this.#obstacle;
  }

  /** Tries `work` until it succeeds, and says each time why it did not. */
  async insist<T>(what: string, work: () => Promise<T>): Promise<T> {
    for (let failures = 1; ; failures++) {
      this.#signal.throwIfAborted();
      try {
        const result = await work();
        this.#obstacle = "starting";
        return result;
      } catch (error) {
        const problem = describeFailure(error);
        this.#obstacle = `cannot ${what}: ${problem}`;
        this.#log.warn({ error: problem }, `cannot ${what}; trying again`);
      }
      await pause(jitter(backoffMs(failures, RETRY)), this.#signal);
    }
  }
}
