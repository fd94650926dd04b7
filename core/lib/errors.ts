/** The message of anything thrown. */
export function messageOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}

interface Issue {
  path: PropertyKey[];
  message: string;
}

/** A failed zod parse on one line, each problem after the path of its field. */
export function describeIssues({ issues }: { issues: Issue[] }, prefix = ""): string {
  const step = (part: PropertyKey): string => (typeof part === "number" ? `[${part}]` : `.${String(part)}`);
  return issues
    .slice(0, 10)
    .map(({ path, message }) => {
      const field = `${prefix}${path.map(step).join("")}`.replace(/^\./, "");
      return field ? `${field}: ${message}` : message;
    })
    .join("; ");
}
