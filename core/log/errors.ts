export type LogProblem =
  "invalid" | "too-large" | "not-found" | "read-only" | "fenced" | "tampered" | "busy" | "unavailable";

/** Why a call on a Log failed. Only `busy` and `unavailable` are worth repeating. */
export class LogError extends Error {
  override readonly name = "LogError";
  readonly problem: LogProblem;
  readonly details: Record<string, unknown>;

  constructor(problem: LogProblem, message: string, details: Record<string, unknown> = {}) {
    super(message);
    this.problem = problem;
    this.details = details;
  }
}

export function isLogError(error: unknown, problem: LogProblem): error is LogError {
  return error instanceof LogError && error.problem === problem;
}

/** Stored data that is not what Tutti wrote. `index` is the first entry that cannot be trusted. */
export function tampered(message: string, index?: number): LogError {
  return new LogError("tampered", message, index === undefined ? {} : { index });
}

/** The version of what a Log keeps in JetStream and etcd. */
export const FORMAT = 1;

/** Data that a later release wrote. It is `unavailable`, since a replica that has been upgraded can serve it. */
export class NewerFormatError extends LogError {}

export function requireKnownFormat(format: unknown, what: string): void {
  if (Number(format) > FORMAT) {
    throw new NewerFormatError(
      "unavailable",
      `${what} has storage format ${format}, and this release reads up to ${FORMAT}; upgrade Tutti`,
    );
  }
}
