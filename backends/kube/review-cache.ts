import { LRUCache } from "lru-cache";

interface Known<T> {
  answer: T;
  refreshAt: number;
  expiresAt: number;
}

const MAX_KNOWN = 20_000;
const MAX_ASKING = 4096;
/** Short, so that a new RoleBinding works almost at once. */
const REFUSAL_MS = 1000;

/** A bounded cache of slow questions, where a falsy answer is a refusal. Those who ask together share one answer. */
export class ReviewCache<T> {
  readonly #known: LRUCache<string, Known<T>>;
  readonly #asking = new Map<string, Promise<T>>();
  readonly #ttlMs: number;
  readonly #now: () => number;

  constructor(ttlMs: number, now: () => number = () => performance.now()) {
    this.#known = new LRUCache({ max: MAX_KNOWN, ttl: Math.max(1, ttlMs), ttlAutopurge: true });
    this.#ttlMs = ttlMs;
    this.#now = now;
  }

  async get(key: string, ask: () => Promise<T>): Promise<T> {
    const known = this.#known.get(key);
    const now = this.#now();
    if (!known || now >= known.expiresAt) return this.#asking.get(key) ?? this.#ask(key, ask);
    // Asking again ahead of time means that a busy caller never waits. If that fails, the answer just expires.
    if (now >= known.refreshAt && !this.#asking.has(key)) {
      known.refreshAt = known.expiresAt;
      this.#ask(key, ask).catch(() => {});
    }
    return known.answer;
  }

  #ask(key: string, ask: () => Promise<T>): Promise<T> {
    if (this.#asking.size >= MAX_ASKING) return Promise.reject(new Error("too many reviews are waiting"));
    const askedAt = this.#now();
    const asking = ask()
      .then((answer) => {
        const life = answer ? this.#ttlMs : Math.min(this.#ttlMs, REFUSAL_MS);
        this.#known.set(key, { answer, refreshAt: askedAt + 0.8 * life, expiresAt: askedAt + life });
        return answer;
      })
      .finally(() => this.#asking.delete(key));
    this.#asking.set(key, asking);
    return asking;
  }
}
