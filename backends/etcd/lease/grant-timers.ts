import type { Etcd } from "../client.ts";

/** An etcd lease that will last for a grant's TTL from `startedAt` at least. */
export interface GrantTimer {
  id: string;
  ttlSeconds: number;
  startedAt: number;
  createdAt: number;
}

const SLACK_SECONDS = 1;
const SLACK_MS = SLACK_SECONDS * 1000;

/**
 * The etcd leases that end grants. Making one and revoking it are a disk write each, so each runs a second longer
 * than asked, and within that second it can serve one grant after another.
 */
export class GrantTimers {
  readonly #etcd: Etcd;
  /** Young enough to be used again, by id. */
  readonly #lent = new Map<string, GrantTimer>();
  readonly #spare = new Set<GrantTimer>();

  constructor(etcd: Etcd) {
    this.#etcd = etcd;
  }

  async take(ttlSeconds: number): Promise<GrantTimer> {
    const now = performance.now();
    for (const timer of this.#spare) {
      if (timer.ttlSeconds !== ttlSeconds || now - timer.createdAt >= SLACK_MS) continue;
      this.#spare.delete(timer);
      timer.startedAt = now;
      return timer;
    }
    const id = await this.#etcd.grantLease(Math.ceil(ttlSeconds) + SLACK_SECONDS);
    const timer = { id, ttlSeconds, startedAt: now, createdAt: now };
    setTimeout(() => {
      this.#lent.delete(id);
      if (this.#spare.delete(timer)) this.discard(id);
    }, SLACK_MS).unref();
    return timer;
  }

  /** The transaction that was to use the timer has a known outcome. */
  settle(timer: GrantTimer, used: boolean): void {
    if (performance.now() - timer.createdAt < SLACK_MS) this.#lent.set(timer.id, timer);
    if (!used) this.giveBack(timer.id);
  }

  /** The caller knows that no key hangs on this timer. */
  giveBack(id: string): void {
    const timer = this.#lent.get(id);
    this.#lent.delete(id);
    if (timer) this.#spare.add(timer);
    else this.discard(id);
  }

  /** Ends whatever hangs on the timer. If etcd cannot be told, it runs out by itself. */
  discard(id: string): void {
    this.#etcd.revokeLease(id).catch(() => {});
  }
}
