import { setTimeout as sleep } from "node:timers/promises";
import { formatDuration, parseDuration } from "../core/lib/duration.ts";
import { messageOf } from "../core/lib/errors.ts";

export interface WaitOptions {
  timeoutMs?: number | undefined;
  /** Ends the wait at once, with the signal's reason. */
  signal?: AbortSignal | undefined;
}

type Falsy = false | null | undefined;

const DEFAULT_TIMEOUT_MS = parseDuration(process.env.TUTTI_E2E_TIMEOUT || "60s");
const LONGEST_PAUSE_MS = 200;

/** Asks `probe` until it gives a value. An error counts as "not yet", and the last one explains a timeout. */
export async function until<T>(
  what: string,
  probe: () => T | Falsy | Promise<T | Falsy>,
  { timeoutMs = DEFAULT_TIMEOUT_MS, signal }: WaitOptions = {},
): Promise<T> {
  const expired = Promise.withResolvers<never>();
  const giveUp = (): void => expired.reject(signal?.reason);
  let lastError: unknown;
  const timer = setTimeout(() => {
    const detail = lastError === undefined ? "" : `: ${messageOf(lastError)}`;
    const message = `Gave up after ${formatDuration(timeoutMs)} waiting for ${what}${detail}`;
    expired.reject(new Error(message, { cause: lastError }));
  }, timeoutMs);
  const attempt = async (): Promise<T | Falsy> => {
    try {
      const value = await probe();
      lastError = undefined;
      return value;
    } catch (error) {
      lastError = error;
      return undefined;
    }
  };
  signal?.addEventListener("abort", giveUp);
  try {
    signal?.throwIfAborted();
    for (let pause = 10; ; pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
      const value = await Promise.race([attempt(), expired.promise]);
      if (value !== false && value !== null && value !== undefined) return value;
      await Promise.race([sleep(pause), expired.promise]);
    }
  } finally {
    clearTimeout(timer);
    signal?.removeEventListener("abort", giveUp);
  }
}
