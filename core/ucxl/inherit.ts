function isMap(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** Maps merge key by key. Anything else, lists too, is replaced whole by the nearer value. */
export function inherit(nearer: unknown, farther: unknown): unknown {
  if (!isMap(nearer) || !isMap(farther)) return nearer;
  const merged = new Map(Object.entries(farther));
  for (const [key, value] of Object.entries(nearer)) merged.set(key, inherit(value, merged.get(key)));
  return Object.fromEntries(merged);
}
