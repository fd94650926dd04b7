import { messageOf } from "../../../core/lib/errors.ts";

/** A grant that is being renewed. */
export interface HeldLease {
  /** Pass it to whatever the Lease protects. A later grant has a larger one. */
  readonly token: string;
  /** Aborts, with a `LeaseLostError`, before the grant can have expired. */
  readonly signal: AbortSignal;
  /** How long the grant is sure to last. Unlike `signal`, it is right even just after the process was paused. */
  remainingMs(): number;
  /** Throws a `LeaseLostError` if the signal has aborted, or the grant may have expired. */
  throwIfLost(): void;
}

export class LeaseLostError extends Error {
  override readonly name = "LeaseLostError";
}

/** Resolves to the reason when the grant is gone, and rejects when there was no answer. */
export type Renew = (signal: AbortSignal) => Promise<string | undefined>;

/** The monotonic clock stops while a laptop sleeps, and the wall clock can be set back, so both are read. */
export class Stopwatch {
  readonly #monotonic = performance.now();
  readonly #wall = Date.now();

  elapsedMs(): number {
    return Math.max(performance.now() - this.#monotonic, Date.now() - this.#wall);
  }
}

export interface Granted {
  name: string;
  token: string;
  ttlMs: number;
  /** Started before the request was sent. */
  asked: Stopwatch;
  /** How much of the request passed before the TTL began. */
  waitedMs: number;
}

const LONGEST_NOTICE_MS = 30_000;
const LONGEST_ATTEMPT_MS = 5000;
const RETRY_MS = 100;

/** Renews a grant after a third of its TTL, and gives up on it with a quarter still to go. */
export class GrantRenewer implements HeldLease {
  readonly token: string;
  readonly #granted: Granted;
  readonly #renew: Renew;
  readonly #lost = new AbortController();
  #since: Stopwatch;
  #goodForMs: number;
  #lastFailure = "no answer";
  #renewal: NodeJS.Timeout | undefined;
  #alarm: NodeJS.Timeout | undefined;

  constructor(granted: Granted, renew: Renew) {
    this.token = granted.token;
    this.#granted = granted;
    this.#renew = renew;
    this.#since = granted.asked;
    this.#goodForMs = granted.waitedMs + granted.ttlMs;
    this.#schedule();
  }

  get signal(): AbortSignal {
    return this.#lost.signal;
  }

  remainingMs(): number {
    return Math.max(0, this.#goodForMs - this.#since.elapsedMs());
  }

  throwIfLost(): void {
    if (this.remainingMs() === 0) this.#lose("it has expired");
    this.signal.throwIfAborted();
  }

  /** Stops renewing, ahead of a release. */
  end(): void {
    this.#goodForMs = 0;
    this.#lose("it was released");
  }

  #schedule(): void {
    const { ttlMs } = this.#granted;
    const safeForMs = this.remainingMs() - Math.min(ttlMs / 4, LONGEST_NOTICE_MS);
    const giveUp = (): void => this.#lose(`it could not be renewed in time: ${this.#lastFailure}`);
    clearTimeout(this.#alarm);
    this.#alarm = setTimeout(giveUp, Math.max(0, safeForMs));
    this.#renewIn(this.remainingMs() - (ttlMs * 2) / 3);
    if (safeForMs <= 0) giveUp();
  }

  #renewIn(delayMs: number): void {
    this.#renewal = setTimeout(() => void this.#renewNow(), Math.max(0, delayMs));
  }

  async #renewNow(): Promise<void> {
    const { ttlMs } = this.#granted;
    const asked = new Stopwatch();
    // Short enough that a replica which has frozen leaves time to try another.
    const timeout = AbortSignal.timeout(Math.ceil(Math.min(ttlMs / 4, LONGEST_ATTEMPT_MS)));
    try {
      const gone = await this.#renew(timeout);
      if (this.signal.aborted) return;
      this.#since = asked;
      this.#goodForMs = gone === undefined ? ttlMs : 0;
      if (gone === undefined) this.#schedule();
      else this.#lose(gone);
    } catch (error) {
      this.#lastFailure = messageOf(error);
      if (!this.signal.aborted) this.#renewIn(Math.max(RETRY_MS, Math.min(ttlMs / 50, LONGEST_ATTEMPT_MS)));
    }
  }

  #lose(reason: string): void {
    clearTimeout(this.#renewal);
    clearTimeout(this.#alarm);
    this.#lost.abort(new LeaseLostError(`Lease ${this.#granted.name} is no longer held: ${reason}`));
  }
}
