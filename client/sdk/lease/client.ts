import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { z } from "zod";
import { acquireReply, releaseReply, renewReply } from "../../../core/lease/api.ts";
import { MAX_WAIT_MS } from "../../../core/lease/limits.ts";
import { parseDuration } from "../../../core/lib/duration.ts";
import type { Connection } from "../connection.ts";
import { isRetryable, TuttiError } from "../errors.ts";
import { retrying, waitToRetry } from "../retry.ts";
import { path, type Request } from "../transport.ts";
import { GrantRenewer, type HeldLease, Stopwatch } from "./renewer.ts";

export interface AcquireOptions {
  /** A name for people to see. Default: the host's, and a random ending. */
  holder?: string | undefined;
  /** How long to stand in line, such as `30s`. Default: without end. */
  wait?: string | undefined;
  /** Ends the wait. It has no effect on a grant. */
  signal?: AbortSignal | undefined;
}

/** A grant that is renewed until it is released, which `await using` does too. */
export interface LeaseGrant extends HeldLease, AsyncDisposable {
  /** Never fails: a grant that cannot be released expires. */
  release(): Promise<void>;
}

/** A wait rides out this long with no gateway or no etcd. */
const OUTAGE_MS = 60_000;
/** A call that lasted this long was standing in line, so what ended it is a new outage. */
const STOOD_IN_LINE_MS = 15_000;
const REPLY_MS = 20_000;
const RELEASE_MS = 5000;

/** Whether a wait for a Lease or at a barrier ran out. */
export function isNotGranted(error: unknown): error is TuttiError {
  return error instanceof TuttiError && ["UCXL-409-NOT_GRANTED", "UCXL-409-UNLICENSED"].includes(error.code);
}

/** Mutexes, semaphores and barriers. The Leases themselves are Kubernetes objects. */
export class Leases {
  readonly #connection: Connection;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Runs `work` while holding the Lease. If the grant was lost before `work` ended, this throws `LeaseLostError`. */
  async withLease<T>(
    name: string,
    work: (held: HeldLease) => T | Promise<T>,
    options?: AcquireOptions,
  ): Promise<T> {
    await using grant = await this.acquire(name, options);
    const result = await work(grant);
    grant.throwIfLost();
    return result;
  }

  /** Returns once as many parties as the barrier's capacity have arrived. */
  async barrier(name: string, options?: AcquireOptions): Promise<void> {
    // A grant that ran out on its way has passed all the same, and asking again would wait for another round.
    await (await this.#wait(name, () => true, options)).release();
  }

  acquire(name: string, options?: AcquireOptions): Promise<LeaseGrant> {
    return this.#wait(name, ({ signal }) => !signal.aborted, options);
  }

  async #wait(
    name: string,
    serves: (grant: LeaseGrant) => boolean,
    { holder = defaultHolder(), wait, signal }: AcquireOptions = {},
  ): Promise<LeaseGrant> {
    const giveUpAt = performance.now() + (wait === undefined ? Infinity : parseDuration(wait));
    const outage = { since: performance.now(), failures: 0 };
    for (;;) {
      const askedAt = performance.now();
      try {
        const grant = await this.#ask(name, holder, Math.max(0, giveUpAt - askedAt), signal);
        if (serves(grant)) return grant;
        // This process was paused while its grant was on the way.
        await grant.release();
      } catch (error) {
        const now = performance.now();
        if (now - askedAt > STOOD_IN_LINE_MS) Object.assign(outage, { since: now, failures: 0 });
        const again = (isRetryable(error) || isNotGranted(error)) && now - outage.since < OUTAGE_MS;
        if (!again || now >= giveUpAt) throw error;
        await waitToRetry(error, ++outage.failures, signal);
      }
    }
  }

  async #ask(name: string, holder: string, waitForMs: number, signal?: AbortSignal): Promise<LeaseGrant> {
    const waitMs = Math.ceil(Math.min(waitForMs, MAX_WAIT_MS));
    const asked = new Stopwatch();
    const { token, ttlSeconds, waitedSeconds } = await this.#post(name, "acquire", acquireReply, {
      body: { holder, wait: `${waitMs}ms` },
      timeoutMs: waitMs + REPLY_MS,
      signal,
    });
    const granted = { name, token, asked, ttlMs: ttlSeconds * 1000, waitedMs: waitedSeconds * 1000 };
    const renewer = new GrantRenewer(granted, (timeout) => this.#renew(name, token, timeout));
    let released: Promise<void> | undefined;
    const release = (): Promise<void> => {
      renewer.end();
      released ??= this.#release(name, token);
      return released;
    };
    return Object.assign(renewer, { release, [Symbol.asyncDispose]: release });
  }

  async #renew(name: string, token: string, signal: AbortSignal): Promise<string | undefined> {
    try {
      await this.#post(name, "renew", renewReply, { body: { token }, signal });
      return undefined;
    } catch (error) {
      if (error instanceof TuttiError && error.status === 409) return error.message;
      throw error;
    }
  }

  async #release(name: string, token: string): Promise<void> {
    const signal = AbortSignal.timeout(RELEASE_MS);
    const call = (): Promise<unknown> =>
      this.#post(name, "release", releaseReply, { body: { token }, signal });
    await retrying(call, { forMs: RELEASE_MS, signal }).catch(() => {});
  }

  #post<T>(name: string, verb: string, reply: z.ZodType<T>, request: Partial<Request>): Promise<T> {
    const { transport, namespace } = this.#connection;
    const target = path`/v1/namespaces/${namespace}/leases/${name}/${verb}`;
    return transport.json(reply, { ...request, method: "POST", path: target });
  }
}

export function defaultHolder(): string {
  return `${hostname().slice(0, 200)}-${randomBytes(4).toString("hex")}`;
}
