/** Lets a changing number in at once, in order of arrival. */
export class Semaphore {
  readonly #limit: () => number;
  readonly #line = new Set<(admitted: boolean) => void>();
  #taken = 0;
  #closed = false;

  constructor(limit: () => number) {
    this.#limit = limit;
  }

  /** False when the time ran out, or the slots were closed. After true, call `release`. */
  take(timeoutMs?: number): boolean | Promise<boolean> {
    if (this.#closed) return false;
    if (this.#line.size === 0 && this.#taken < this.#limit()) {
      this.#taken++;
      return true;
    }
    return new Promise((resolve) => {
      const settle = (admitted: boolean): void => {
        clearTimeout(timer);
        this.#line.delete(settle);
        resolve(admitted);
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(settle, timeoutMs, false);
      this.#line.add(settle);
    });
  }

  release(): void {
    this.#taken--;
    this.refill();
  }

  /** Call it when the limit may have risen. */
  refill(): void {
    for (const settle of this.#line) {
      if (this.#taken >= this.#limit()) return;
      this.#taken++;
      settle(true);
    }
  }

  close(): void {
    this.#closed = true;
    for (const settle of this.#line) settle(false);
  }
}
