import { isRetryable } from "./errors.ts";
import { retrying, waitToRetry } from "./retry.ts";

/** Yields from one connection after another, until `signal` aborts or one fails for good. */
export async function* reconnecting<T>(
  connect: () => AsyncIterable<T>,
  signal: AbortSignal | undefined,
): AsyncGenerator<T> {
  for (let failures = 1; !signal?.aborted; failures++) {
    let failure: unknown;
    try {
      for await (const value of connect()) {
        failures = 1;
        yield value;
      }
    } catch (error) {
      if (!signal?.aborted && !isRetryable(error)) throw error;
      failure = error;
    }
    await waitToRetry(failure, failures, signal).catch(() => {});
  }
}

/** Repeats a call that is safe to repeat through any outage. Undefined once `signal` has aborted. */
export async function retryThroughOutages<T>(
  call: () => Promise<T>,
  signal: AbortSignal | undefined,
): Promise<T | undefined> {
  try {
    return await retrying(call, { forMs: Number.POSITIVE_INFINITY, signal });
  } catch (error) {
    if (signal?.aborted) return undefined;
    throw error;
  }
}
