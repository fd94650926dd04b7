// What the gateway and its clients agree on.
import { z } from "zod";

export const AGGREGATED_GROUP = "gateway.tutti.dev";
export const AGGREGATED_ROOT = `/apis/${AGGREGATED_GROUP}/v1`;
export const GATEWAY_OBJECT_PATH = `${AGGREGATED_ROOT}/tuttigateways/main`;
/** Through the API server, every route is under this. */
export const PROXY_PREFIX = `${GATEWAY_OBJECT_PATH}/proxy`;

/** How often the gateway writes to an idle event stream or WebSocket. */
export const HEARTBEAT_MS = 5000;

export interface RouteRequest {
  method: "GET" | "POST" | "PUT" | "PATCH" | "DELETE";
  /** Build it with `path`, which escapes names. */
  path: string;
  query?: Record<string, string | number | boolean | undefined>;
  /** Sent as JSON, unless it is bytes. */
  body?: unknown;
}

/** A template tag for paths, which keeps each value within its own segment. */
export function path(parts: TemplateStringsArray, ...values: (string | number)[]): string {
  const segments = values.map((value) => {
    if (/^\.{0,2}$|\//.test(`${value}`)) throw new Error(`${JSON.stringify(value)} is not a name`);
    return encodeURIComponent(value);
  });
  return String.raw({ raw: parts }, ...segments);
}

export const gatewayAddress = z.object({
  url: z.string().describe("Where pods reach the gateway without going through the API server."),
  caBundle: z.string().describe("The CA to trust there, in PEM. Empty for the system's own."),
  version: z.string().describe("Tutti's version."),
});
export type GatewayAddress = z.infer<typeof gatewayAddress>;

export const gatewayStatus = z.object({
  version: z.string(),
  backends: z.record(z.string(), z.object({ ok: z.boolean(), message: z.string() })),
});
export type GatewayStatus = z.infer<typeof gatewayStatus>;

export const errorBody = z.object({
  error: z.object({
    code: z.string().describe("`UCXL-<status>-<NAME>`. Programs should test this."),
    message: z.string().describe("The cause, for people."),
    details: z.record(z.string(), z.unknown()),
    source: z.string(),
    path: z.string(),
    request_id: z.string().describe("Also in the `X-Request-ID` header, and in the operator's log."),
    timestamp: z.string(),
    severity: z.string().describe("`warning` for the caller's mistake, `error` for a fault of the server."),
    retryable: z.boolean().describe("Whether the same call may succeed later."),
    ucxl_trace: z.string().optional().describe("The audit entry that explains the failure."),
  }),
});
export type ErrorBody = z.infer<typeof errorBody>;

export const identity = z.object({
  username: z.string(),
  groups: z.array(z.string()),
  via: z.string().describe("How the caller is known: `token`, `apiserver`, or another authenticator's name."),
});
export type Identity = z.infer<typeof identity>;
