import { setTimeout } from "node:timers/promises";
import { backoffMs, jitter } from "../../core/lib/backoff.ts";
import { isRetryable } from "./errors.ts";

const BACKOFF = { firstMs: 100, longestMs: 5000 };

/** Waits before another try, for as long as the gateway asked or with jittered backoff. It rejects if `signal` aborts. */
export async function waitToRetry(error: unknown, failures: number, signal?: AbortSignal): Promise<void> {
  // Another replica can take the call at once.
  const askedMs = isRetryable(error) && error.code !== "UCXL-503-DRAINING" ? (error.retryAfterMs ?? 0) : 0;
  await setTimeout(askedMs + jitter(backoffMs(failures, BACKOFF)), undefined, { signal }).catch(() =>
    signal?.throwIfAborted(),
  );
}

/** Repeats a call that is safe to repeat, while its failures are retryable and `forMs` has not passed. */
export async function retrying<T>(
  call: () => Promise<T>,
  { forMs, signal }: { forMs: number; signal?: AbortSignal | undefined },
): Promise<T> {
  const deadline = performance.now() + forMs;
  for (let failures = 1; ; failures++) {
    try {
      return await call();
    } catch (error) {
      if (!isRetryable(error) || performance.now() >= deadline) throw error;
      await waitToRetry(error, failures, signal);
    }
  }
}
