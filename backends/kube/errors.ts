import { z } from "zod";
import { messageOf } from "../../core/lib/errors.ts";

const failure = z.object({ reason: z.string().optional(), message: z.string() });

/** The API server answered, and said no. */
export class KubeError extends Error {
  override readonly name = "KubeError";
  readonly status: number;
  /** Kubernetes' one word for it, such as `AlreadyExists` or `Forbidden`. */
  readonly reason: string;

  constructor(status: number, body: string) {
    const { reason = "", message } = readFailure(body) ?? {
      message: `HTTP ${status}: ${body.slice(0, 500).trim()}`,
    };
    super(message);
    this.status = status;
    this.reason = reason;
  }
}

function readFailure(body: string): z.infer<typeof failure> | undefined {
  try {
    return failure.parse(JSON.parse(body));
  } catch {
    return undefined;
  }
}

export function hasStatus(error: unknown, ...statuses: number[]): error is KubeError {
  return error instanceof KubeError && statuses.includes(error.status);
}

/** Whether RBAC, and not admission, said no. An API server that has just started does so until it has read its roles. */
export function lacksRights(error: unknown): boolean {
  return hasStatus(error, 403) && /\bUser ".*" cannot \w+ (resource|path) /.test(error.message);
}

/** The failure of one of Tutti's own calls, with the fix if that is known. */
export function describeFailure(error: unknown): string {
  const fix =
    "; unless the API server has only just started, Tutti's ServiceAccount lacks a role of the chart's";
  return messageOf(error) + (lacksRights(error) ? fix : "");
}

/** The result of a call, or undefined when the API server answers with one of these statuses. */
export async function unless<T>(call: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  }
}
