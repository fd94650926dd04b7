import { z } from "zod";
import { errorBody } from "../../core/http/api.ts";
import { jsonOrUndefined } from "../../core/lib/json.ts";

interface Facts {
  status: number;
  code: string;
  retryable: boolean;
  details?: Record<string, unknown> | undefined;
  requestId?: string | undefined;
  retryAfterMs?: number | undefined;
  trace?: string | undefined;
  cause?: unknown;
}

/** A call that failed. With `status` 0 there was no answer, so it may or may not have taken effect. */
export class TuttiError extends Error {
  override readonly name = "TuttiError";
  readonly status: number;
  /** The gateway's `UCXL-<status>-<NAME>`, or else `UNREACHABLE`, `TIMEOUT` or `HTTP-<status>`. */
  readonly code: string;
  readonly retryable: boolean;
  readonly details: Record<string, unknown>;
  readonly requestId: string | undefined;
  readonly retryAfterMs: number | undefined;
  /** The UCXL address of the audit entry that explains the failure, where there is one. */
  readonly trace: string | undefined;

  constructor(message: string, facts: Facts) {
    super(message, facts.cause === undefined ? {} : { cause: facts.cause });
    this.status = facts.status;
    this.code = facts.code;
    this.retryable = facts.retryable;
    this.details = facts.details ?? {};
    this.requestId = facts.requestId;
    this.retryAfterMs = facts.retryAfterMs;
    this.trace = facts.trace;
  }
}

export function isRetryable(error: unknown): error is TuttiError {
  return error instanceof TuttiError && error.retryable;
}

const kubernetesStatus = z.object({ message: z.string() });
const HINTS: Record<number, string> = {
  404: " (is Tutti installed here, with its aggregated API on? If it is off, set TUTTI_GATEWAY)",
  503: " (Tutti's gateway is not answering; `tutti doctor` can say why)",
};

/** Reads a failed reply: the gateway's, or that of the API server or a proxy on the way. */
export function failureOf(status: number, text: string, retryAfter?: unknown): TuttiError {
  const body = jsonOrUndefined(text);
  const retryAfterMs = Number(retryAfter) >= 0 ? Number(retryAfter) * 1000 : undefined;
  const ours = errorBody.safeParse(body).data?.error;
  if (ours) {
    const facts = {
      ...ours,
      status: Number(ours.code.split("-")[1]),
      requestId: ours.request_id,
      trace: ours.ucxl_trace,
      retryAfterMs,
    };
    return new TuttiError(ours.message, facts);
  }
  const said = kubernetesStatus.safeParse(body).data?.message ?? text.slice(0, 500).trim();
  const retryable = status === 429 || status >= 502;
  return new TuttiError(`HTTP ${status}: ${said}${HINTS[status] ?? ""}`, {
    status,
    code: `HTTP-${status}`,
    retryable,
    retryAfterMs,
  });
}
