import { STATUS_CODES } from "node:http";
import type { ErrorBody } from "../../core/http/api.ts";

export interface ErrorOptions {
  /** The NAME of `UCXL-<status>-<NAME>`. By default the status's own, such as `NOT_FOUND`. */
  code?: string;
  details?: Record<string, unknown>;
  /** By default, true for 429, 502, 503 and 504. */
  retryable?: boolean;
  retryAfterSeconds?: number;
  /** The UCXL address of the audit entry that explains the failure. */
  trace?: string;
  /** Logged, and never shown to the caller. */
  cause?: unknown;
}

const NAMES: Record<number, string> = {
  413: "PAYLOAD_TOO_LARGE",
  422: "UNPROCESSABLE",
  500: "INTERNAL_ERROR",
};
const RETRYABLE = new Set([429, 502, 503, 504]);

/** A failure that the caller is told about. Anything else that a handler throws is a 500, and is only logged. */
export class GatewayError extends Error {
  override readonly name = "GatewayError";
  readonly status: number;
  readonly code: string;
  readonly retryable: boolean;
  readonly retryAfterSeconds: number | undefined;
  readonly #options: ErrorOptions;

  constructor(status: number, message: string, options: ErrorOptions = {}) {
    super(message, { cause: options.cause });
    const name = options.code ?? NAMES[status] ?? STATUS_CODES[status]?.toUpperCase().replaceAll(" ", "_");
    this.status = status;
    this.code = `UCXL-${status}-${name ?? "ERROR"}`;
    this.retryable = options.retryable ?? RETRYABLE.has(status);
    this.retryAfterSeconds = options.retryAfterSeconds ?? (status === 429 || status === 503 ? 1 : undefined);
    this.#options = options;
  }

  toBody(request: { id: string; url: string }): ErrorBody {
    return {
      error: {
        code: this.code,
        message: this.message,
        details: this.#options.details ?? {},
        source: "tutti-gateway",
        path: request.url.split("?", 1)[0] ?? "",
        request_id: request.id,
        timestamp: new Date().toISOString(),
        severity: this.status < 500 ? "warning" : "error",
        retryable: this.retryable,
        ucxl_trace: this.#options.trace,
      },
    };
  }
}

/** Turns a feature's own errors into the gateway's. Undefined for one that it does not know. */
export type Translate = (error: unknown) => GatewayError | undefined;

export function internalError(cause: unknown): GatewayError {
  return new GatewayError(
    500,
    "the gateway failed; the operator's log has the cause under this request's id",
    {
      cause,
    },
  );
}
