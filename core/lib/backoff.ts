export interface Backoff {
  firstMs: number;
  longestMs: number;
}

/** The pause after `failures` failures in a row: doubling from `firstMs`, up to `longestMs`. */
export function backoffMs(failures: number, { firstMs, longestMs }: Backoff): number {
  return Math.min(longestMs, firstMs * 2 ** Math.max(0, failures - 1));
}

/** Between half of `ms` and all of it, so that those who failed together do not retry together. */
export function jitter(ms: number): number {
  return ms * (0.5 + Math.random() / 2);
}
