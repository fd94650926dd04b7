import { setTimeout as sleep } from "node:timers/promises";
import type { Logger } from "pino";
import { messageOf } from "../core/lib/errors.ts";

export interface LoopOptions {
  intervalMs: number;
  /** The pause after a failure, where that should differ. */
  retryMs?: number;
  log: Logger;
}

// However often a loop is woken, it rests this long between passes.
const LEAST_PAUSE_MS = 50;

/** Makes a task say whether it worked, and log once when it starts or stops failing. `what` completes "Cannot …". */
export function loggingFailures(
  what: string,
  task: () => Promise<void>,
  log: Logger,
): () => Promise<boolean> {
  let lastFailure: string | undefined;
  return async () => {
    try {
      await task();
      if (lastFailure !== undefined) log.info(`Can ${what} again`);
      lastFailure = undefined;
      return true;
    } catch (error) {
      const failure = messageOf(error);
      log[failure === lastFailure ? "debug" : "warn"](`Cannot ${what}: ${failure}`);
      lastFailure = failure;
      return false;
    }
  };
}

/** Runs a task again and again, one pass at a time: when its interval is up, or sooner when woken. */
export class Loop {
  readonly #task: () => Promise<boolean>;
  readonly #options: LoopOptions;
  #alarm = Promise.withResolvers<void>();
  #isStopped = false;

  constructor(what: string, task: () => Promise<void>, options: LoopOptions) {
    this.#task = loggingFailures(what, task, options.log);
    this.#options = options;
  }

  /** Resolves after the first pass, whether or not that failed. */
  async start(): Promise<void> {
    void this.#repeat(await this.#pass());
  }

  wake(): void {
    this.#alarm.resolve();
  }

  stop(): void {
    this.#isStopped = true;
    this.wake();
  }

  async #repeat(firstWorked: boolean): Promise<void> {
    const { intervalMs, retryMs = intervalMs } = this.#options;
    for (let worked = firstWorked; !this.#isStopped; worked = await this.#pass()) {
      const timer = setTimeout(() => this.wake(), worked ? intervalMs : retryMs);
      await Promise.all([this.#alarm.promise, sleep(LEAST_PAUSE_MS)]);
      clearTimeout(timer);
    }
  }

  async #pass(): Promise<boolean> {
    this.#alarm = Promise.withResolvers();
    return !this.#isStopped && (await this.#task());
  }
}
