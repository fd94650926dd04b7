import { setImmediate } from "node:timers/promises";

/** Short enough that the lease is renewed and webhooks are answered meanwhile. */
const SLICE_MS = 10;

/** Runs a long computation step by step, and lets the event loop turn between slices. Throws once `signal` aborts. */
export async function inSlices<Step, Result>(
  steps: Generator<Step, Result, void>,
  signal: AbortSignal,
  onStep?: (step: Step) => void,
): Promise<Result> {
  let sliceEnd = 0;
  try {
    for (;;) {
      if (performance.now() >= sliceEnd) {
        if (sliceEnd > 0) await setImmediate();
        signal.throwIfAborted();
        sliceEnd = performance.now() + SLICE_MS;
      }
      const next = steps.next();
      if (next.done) return next.value;
      onStep?.(next.value);
    }
  } finally {
    steps.return(undefined as Result);
  }
}
