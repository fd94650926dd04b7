import { credential, signOut } from "./credential.ts";
import { type Query, target } from "./route.ts";

const TIMEOUT_MS = 35_000;

export class ApiError extends Error {
  /** 0 when there was no answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** Whether asking again may well succeed, so that what is on show is only out of date. */
export function isTransient(error: unknown): boolean {
  return !(error instanceof ApiError) || error.status === 0 || error.status === 429 || error.status >= 500;
}

export function native(namespace: string, path: string[], query?: Query): string {
  return target(["v1", "namespaces", namespace, ...path], query);
}

export function view(path: string[], query?: Query): string {
  return target(["v1", "console", ...path], query);
}

export interface CallOptions {
  method?: "POST" | "DELETE";
  body?: unknown;
  /** For routes whose path names none. */
  namespace?: string | undefined;
  /** The ETag of what the page has already. */
  known?: string | undefined;
  /** Replaces the deadline. */
  signal?: AbortSignal | undefined;
}

export async function call(
  path: string,
  { method, body, namespace, known, signal }: CallOptions = {},
): Promise<Response> {
  const { token } = credential.value;
  const reply = await fetch(`../${path}`, {
    method,
    headers: {
      authorization: `Bearer ${token}`,
      ...(body !== undefined && { "content-type": "application/json" }),
      ...(namespace && { "x-tutti-namespace": namespace }),
      ...(known && { "if-none-match": known }),
    },
    body: JSON.stringify(body),
    signal: signal ?? AbortSignal.timeout(TIMEOUT_MS),
  }).catch(() => Promise.reject(new ApiError(0, "the gateway does not answer")));
  if (reply.ok || reply.status === 304) return reply;
  if (reply.status === 401 && token === credential.value.token)
    signOut("The token is not valid, or no longer.");
  const said = await reply.json().catch(() => undefined);
  throw new ApiError(reply.status, `${said?.error?.message ?? said?.message ?? `HTTP ${reply.status}`}`);
}

/** The page and its gateway are of one release and share their types, so replies are not parsed again. */
export async function json<T>(path: string, options?: CallOptions): Promise<T> {
  return (await call(path, options)).json();
}
