import { type Backoff, backoffMs, jitter } from "../../core/lib/backoff.ts";

export interface WorkQueueOptions {
  /** Handles one key. A rejection brings the key back after a backoff. */
  work(key: string, failures: number): Promise<void>;
  concurrency: number;
  backoff: Backoff;
  signal: AbortSignal;
}

/**
 * Hands out keys so that each is worked on by one worker at a time, and once for any number of requests.
 * It holds a key at most once, so the number of objects bounds it.
 */
export class WorkQueue {
  readonly #options: WorkQueueOptions;
  readonly #waiting = new Set<string>();
  readonly #background = new Set<string>();
  readonly #active = new Set<string>();
  readonly #again = new Set<string>();
  readonly #failures = new Map<string, number>();
  readonly #timers = new Map<string, { timer: NodeJS.Timeout; due: number }>();
  readonly #drained = Promise.withResolvers<void>();

  constructor(options: WorkQueueOptions) {
    this.#options = options;
    options.signal.addEventListener("abort", () => this.#pump(), { once: true });
    this.#pump();
  }

  get depth(): number {
    return this.#waiting.size + this.#background.size;
  }

  /** Resolves once the signal has aborted and the work in hand has ended. */
  get stopped(): Promise<void> {
    return this.#drained.promise;
  }

  add(key: string): void {
    this.#background.delete(key);
    this.#request(key, this.#waiting);
  }

  /** Like `add`, but the key is taken only while no other waits. */
  addInBackground(key: string): void {
    if (!this.#waiting.has(key)) this.#request(key, this.#background);
  }

  /** Adds the key after a delay, or sooner if that was asked for already. */
  addAfter(key: string, delayMs: number): void {
    // Node fires a timer of over 24 days at once. Looking early is harmless: the worker asks again.
    const delay = Math.min(Math.max(delayMs, 1), 3_600_000);
    const due = performance.now() + delay;
    if (this.#options.signal.aborted || (this.#timers.get(key)?.due ?? Number.POSITIVE_INFINITY) <= due)
      return;
    this.#cancelTimer(key);
    const timer = setTimeout(() => {
      this.#timers.delete(key);
      this.add(key);
    }, delay);
    this.#timers.set(key, { timer, due });
  }

  /** Drops a deleted object's timer and backoff. */
  forget(key: string): void {
    this.#cancelTimer(key);
    this.#failures.delete(key);
  }

  #cancelTimer(key: string): void {
    clearTimeout(this.#timers.get(key)?.timer);
    this.#timers.delete(key);
  }

  #request(key: string, lane: Set<string>): void {
    // A failing key keeps to its backoff, however much its neighbours change.
    if (this.#failures.has(key) && this.#timers.has(key)) return;
    (this.#active.has(key) ? this.#again : lane).add(key);
    // Not at once: the caller may be a cache listener, with others still to hear of the same change.
    queueMicrotask(() => this.#pump());
  }

  #pump(): void {
    if (this.#options.signal.aborted) {
      for (const key of this.#timers.keys()) this.#cancelTimer(key);
      if (this.#active.size === 0) this.#drained.resolve();
      return;
    }
    while (this.#active.size < this.#options.concurrency) {
      const key = this.#take();
      if (key === undefined) return;
      void this.#run(key);
    }
  }

  #take(): string | undefined {
    // Background work leaves half the workers free for what cannot wait.
    const busy = this.#active.size >= this.#options.concurrency / 2;
    const lane = this.#waiting.size > 0 || busy ? this.#waiting : this.#background;
    const key = lane.values().next().value;
    if (key !== undefined) lane.delete(key);
    return key;
  }

  async #run(key: string): Promise<void> {
    this.#active.add(key);
    const failures = this.#failures.get(key) ?? 0;
    try {
      await this.#options.work(key, failures);
      this.#failures.delete(key);
    } catch {
      this.#failures.set(key, failures + 1);
      this.addAfter(key, jitter(backoffMs(failures + 1, this.#options.backoff)));
    }
    // Work that did no I/O would otherwise run the whole queue without letting the event loop turn.
    await new Promise(setImmediate);
    this.#active.delete(key);
    if (this.#again.delete(key)) this.add(key);
    this.#pump();
  }
}
