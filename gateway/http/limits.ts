import { LRUCache } from "lru-cache";
import { GatewayError } from "./errors.ts";

const MAX_CALLERS = 10_000;

/** A token bucket for each caller, which holds one second's worth. */
export class RateLimit {
  readonly #buckets = new LRUCache<string, { tokens: number; at: number }>({ max: MAX_CALLERS });
  readonly #perSecond: number;
  readonly #what: string;

  constructor(perSecond: number, what: string) {
    this.#perSecond = perSecond;
    this.#what = what;
  }

  get callers(): number {
    return this.#buckets.size;
  }

  /** Throws a 429 when the caller has no token left. */
  take(caller: string, now: number = performance.now()): void {
    let bucket = this.#buckets.get(caller);
    if (!bucket) {
      this.#forgetIdle(now);
      bucket = { tokens: this.#perSecond, at: now };
      this.#buckets.set(caller, bucket);
    }
    bucket.tokens = Math.min(this.#perSecond, bucket.tokens + ((now - bucket.at) * this.#perSecond) / 1000);
    bucket.at = now;
    if (bucket.tokens < 1) {
      throw new GatewayError(429, `${caller} is over the limit of ${this.#perSecond} ${this.#what} a second`);
    }
    bucket.tokens--;
  }

  /** After a second a bucket is full, and so no different from a new one. */
  #forgetIdle(now: number): void {
    while (now - (this.#buckets.rvalues().next().value?.at ?? now) >= 1000) this.#buckets.pop();
  }
}

/** Something that a replica has only so much of. One caller can take half, so that none can shut out the rest. */
export class Capacity {
  readonly #held = new Map<string, number>();
  readonly #limit: number;
  readonly #what: string;
  #used = 0;

  constructor(limit: number, what: string) {
    this.#limit = limit;
    this.#what = what;
  }

  get used(): number {
    return this.#used;
  }

  /** Returns what gives the amount back, once. Throws a 429 beyond the caller's share, and a 503 beyond the whole. */
  take(caller: string, amount = 1): () => void {
    const share = Math.ceil(this.#limit / 2);
    const held = this.#held.get(caller) ?? 0;
    if (held > 0 && held + amount > share) {
      throw new GatewayError(429, `${caller} is over the limit of ${share} ${this.#what}`);
    }
    if (this.#used > 0 && this.#used + amount > this.#limit) {
      throw new GatewayError(503, `this replica is at its limit of ${this.#limit} ${this.#what}`, {
        code: "OVERLOADED",
      });
    }
    return this.force(caller, amount);
  }

  /** Like `take`, for what is too late to refuse. */
  force(caller: string, amount: number): () => void {
    let owed = amount;
    this.#add(caller, owed);
    return () => {
      this.#add(caller, -owed);
      owed = 0;
    };
  }

  #add(caller: string, amount: number): void {
    const held = (this.#held.get(caller) ?? 0) + amount;
    this.#used += amount;
    if (held > 0) this.#held.set(caller, held);
    else this.#held.delete(caller);
  }
}
