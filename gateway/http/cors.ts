import type { IncomingMessage, ServerResponse } from "node:http";

/** Lets pages from the listed origins read replies. Returns true when it has answered a preflight itself. */
export function applyCors(request: IncomingMessage, response: ServerResponse, allowed: string[]): boolean {
  const {
    origin,
    "access-control-request-method": method,
    "access-control-request-headers": headers,
  } = request.headers;
  if (allowed.length > 0) response.setHeader("vary", "Origin");
  if (origin === undefined || !allowed.includes(origin)) return false;
  response.setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-expose-headers", "X-Request-ID, Retry-After");
  if (request.method !== "OPTIONS" || method === undefined) return false;
  response.writeHead(204, {
    "access-control-allow-methods": "GET, POST, PUT, PATCH, DELETE",
    "access-control-allow-headers": headers ?? "Authorization",
    "access-control-max-age": "600",
  });
  response.end();
  return true;
}
