import { z } from "zod";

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

/** The result of a call, or undefined when the API server answers with one of these statuses. */
export async function unless<T>(call: Promise<T>, ...statuses: number[]): Promise<T | undefined> {
  try {
    return await call;
  } catch (error) {
    if (hasStatus(error, ...statuses)) return undefined;
    throw error;
  }
}
