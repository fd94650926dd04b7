// One language for every part of the public API, so that one comparison serves them all.

/** With no field set, it is any value at all. */
export interface Shape {
  /** It is one of these. */
  anyOf?: Shape[];
  type?: string;
  enum?: unknown[];
  default?: unknown;
  /** Such as `maxLength`. */
  bounds?: Record<string, number>;
  /** What can only be told to be the same or not, such as `pattern`. */
  constraints?: Record<string, unknown>;
  /** CEL. */
  rules?: string[];
  /** Fields, and also an array's `[]`, a map's `*`, and a function's `()`. */
  parts?: Record<string, Shape>;
  required?: string[];
  /** Whether unknown fields are refused. */
  closed?: boolean;
  /** Set where it differs from that of the whole. */
  flow?: Flow | "reversed";
}

/** Whether users give the value to Tutti, get it, do both, or may do either. */
export type Flow = "in" | "out" | "both" | "unknown";

/** Each thing that a user can name, such as `command tutti job ls`. */
export type Surface = Record<string, Shape>;

export function mapValues<T, U>(
  record: Record<string, T>,
  change: (value: T, key: string) => U,
): Record<string, U> {
  return Object.fromEntries(Object.entries(record).map(([key, value]) => [key, change(value, key)]));
}
