import { readFile } from "node:fs/promises";
import { ConsecutiveBreaker, circuitBreaker, handleAll, isBrokenCircuitError } from "cockatiel";
import { Agent, request } from "undici";
import { z } from "zod";
import type { Failure, RequestAnswer, ValidationAnswer } from "../../core/lease/license.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { ANY_ANCHOR } from "../net/tls.ts";
import type { AuthoritySettings } from "./settings.ts";

export interface Timing {
  timeoutMs: number;
  breakerOpenMs: number;
}

const TIMING: Timing = { timeoutMs: 10_000, breakerOpenMs: 30_000 };
const FAILURES_TO_OPEN = 3;
const DURATION_MINUTES = 60;
const MAX_REPLY_BYTES = 64 * 1024;
const LONGEST_RETRY_AFTER_MS = 60 * 60 * 1000;

const time = z.string().transform(Date.parse).pipe(z.number());
const leaseReply = z.object({
  lease_token: z.string().min(1),
  max_replicas: z.int().min(0),
  expires_at: time,
  cluster_id: z.string().optional(),
});
const validationReply = z.object({ valid: z.boolean(), expires_at: time.nullish().catch(undefined) });
const activationReply = z.object({
  status: z.string(),
  message: z.string().nullish(),
  expires_at: time.nullish(),
});
const explanation = z.union([
  z.object({ message: z.string() }).transform(({ message }) => message),
  z.object({ error: z.string() }).transform(({ error }) => error),
]);
const ACTIVE = /^(ok|active|activated|valid|success)$/i;

/** A reply that the schema accepts, or the status and meaning of a 4xx. */
type Reply<T> = { body: T } | { status: number; failure: Failure };

/** A client of one KACHING licence authority. Its calls never throw, and their messages hold no secret. */
export class LicenseAuthority {
  readonly settings: AuthoritySettings;
  readonly #timing: Timing;
  readonly #breaker: ReturnType<typeof circuitBreaker>;
  /** An authority's 429 holds for every Lease that uses it. */
  #quietUntil = 0;

  constructor(settings: AuthoritySettings, timing: Timing = TIMING) {
    this.settings = settings;
    this.#timing = timing;
    this.#breaker = circuitBreaker(handleAll, {
      halfOpenAfter: timing.breakerOpenMs,
      breaker: new ConsecutiveBreaker(FAILURES_TO_OPEN),
    });
  }

  request(replicas: number): Promise<RequestAnswer> {
    const { clusterId } = this.settings;
    return this.#guarded([], async (licenseId): Promise<RequestAnswer> => {
      const reply = await this.#post(
        `api/v1/licenses/${encodeURIComponent(licenseId)}/cluster-lease`,
        leaseReply,
        {
          cluster_id: clusterId,
          requested_replicas: replicas,
          duration_minutes: DURATION_MINUTES,
        },
      );
      if ("failure" in reply) {
        return [404, 405].includes(reply.status) ? this.#activate(licenseId, replicas) : reply.failure;
      }
      const { lease_token: token, max_replicas: capacity, expires_at: expiresAt, cluster_id } = reply.body;
      if (cluster_id && cluster_id !== clusterId) return refused("the grant is for another cluster");
      return { outcome: "Granted", capacity, expiresAt, token };
    });
  }

  validate(token: string, agentId: string): Promise<ValidationAnswer> {
    return this.#guarded([token], async (): Promise<ValidationAnswer> => {
      const reply = await this.#post("api/v1/licenses/validate-lease", validationReply, {
        lease_token: token,
        cluster_id: this.settings.clusterId,
        agent_id: agentId,
      });
      if ("failure" in reply) return reply.failure;
      if (!reply.body.valid) return refused("the grant is no longer valid");
      return { outcome: "Valid", expiresAt: reply.body.expires_at ?? undefined };
    });
  }

  /** Older authorities count no seats: an active licence covers what was asked. */
  async #activate(licenseId: string, replicas: number): Promise<RequestAnswer> {
    const reply = await this.#post("v1/license/activate", activationReply, {
      license_id: licenseId,
      cluster_id: this.settings.clusterId,
      metadata: { product: "tutti" },
    });
    if ("failure" in reply) return reply.failure;
    const { status, message, expires_at } = reply.body;
    if (!ACTIVE.test(status)) return refused(message || `the licence is ${status}`);
    // Asked again within the hour, whatever its own end, so that a revocation is noticed.
    const expiresAt = Math.min(expires_at ?? Infinity, Date.now() + DURATION_MINUTES * 60_000);
    return { outcome: "Granted", capacity: replicas, expiresAt };
  }

  async #guarded<Answer extends RequestAnswer | ValidationAnswer>(
    secrets: string[],
    exchange: (licenseId: string) => Promise<Answer>,
  ): Promise<Answer | Failure> {
    if (Date.now() < this.#quietUntil) return this.#throttled();
    const licenseId = (await readFile(this.settings.licenseIdFile, "utf8").catch(() => "")).trim();
    if (!licenseId) return { outcome: "Unreachable", message: "the licence's Secret is missing or empty" };
    const answer = await this.#breaker.execute(() => exchange(licenseId)).catch(unreachable);
    if (!("message" in answer)) return answer;
    const hidden = [licenseId, encodeURIComponent(licenseId), ...secrets];
    return {
      ...answer,
      message: hidden.reduce((text, secret) => text.replaceAll(secret, "…"), answer.message),
    };
  }

  /** Throws when the authority gives no usable answer. Only that counts towards the breaker. */
  async #post<T>(path: string, schema: z.ZodType<T>, payload: object): Promise<Reply<T>> {
    const { url, caFile } = this.settings;
    const connect = { ca: caFile && (await readFile(caFile)), ...ANY_ANCHOR };
    const dispatcher = new Agent({ connect, maxResponseSize: MAX_REPLY_BYTES });
    try {
      const {
        statusCode: status,
        headers,
        body,
      } = await request(`${url.replace(/\/$/, "")}/${path}`, {
        method: "POST",
        headers: { "content-type": "application/json" },
        body: JSON.stringify(payload),
        dispatcher,
        signal: AbortSignal.timeout(this.#timing.timeoutMs),
      });
      const json: unknown = await body.json().catch(() => undefined);
      if (status === 429) {
        this.#quietUntil = Date.now() + retryAfterMs(String(headers["retry-after"]));
        return { status, failure: this.#throttled() };
      }
      if (status >= 400 && status < 500 && status !== 408) {
        return { status, failure: refused(explanation.safeParse(json).data ?? `HTTP ${status}`) };
      }
      if (status >= 300) throw new Error(`HTTP ${status}`);
      const parsed = schema.safeParse(json);
      if (!parsed.success) throw new Error("its reply is not a KACHING reply");
      return { body: parsed.data };
    } finally {
      await dispatcher.destroy();
    }
  }

  #throttled(): Failure {
    return {
      outcome: "Unreachable",
      message: "it asked us to wait",
      retryAfterMs: this.#quietUntil - Date.now(),
    };
  }
}

function refused(message: string): Failure {
  return { outcome: "Refused", message };
}

function unreachable(error: unknown): Failure {
  const message = isBrokenCircuitError(error)
    ? `${FAILURES_TO_OPEN} calls in a row failed`
    : messageOf(error);
  return { outcome: "Unreachable", message };
}

/** The header is a number of seconds or a date. */
function retryAfterMs(header: string): number {
  const delay = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(delay) ? TIMING.breakerOpenMs : Math.min(delay, LONGEST_RETRY_AFTER_MS);
}
