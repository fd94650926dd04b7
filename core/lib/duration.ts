const UNIT_MS: Record<string, number> = { ns: 1e-6, us: 1e-3, µs: 1e-3, ms: 1, s: 1e3, m: 6e4, h: 3.6e6 };
const PART = /(\d+(?:\.\d*)?|\.\d+)(ns|us|µs|ms|s|m|h)/gy;

/** Milliseconds in a Go-style duration such as `90s` or `1h30m`. */
export function parseDuration(text: string): number {
  if (text === "0") return 0;
  let total = 0;
  let consumed = 0;
  for (const [part, amount, unit = ""] of text.matchAll(PART)) {
    total += Number(amount) * (UNIT_MS[unit] ?? 0);
    consumed += part.length;
  }
  if (consumed === 0 || consumed < text.length || !Number.isFinite(total)) {
    throw new Error(`${JSON.stringify(text.slice(0, 64))} is not a duration; write it like 90s or 1h30m`);
  }
  return total;
}

/** A Go-style duration in its two largest units, for people. */
export function formatDuration(milliseconds: number): string {
  if (milliseconds < 999.5) return `${Math.max(0, Math.round(milliseconds))}ms`;
  const seconds = Math.round(milliseconds / 1000);
  const minutes = Math.floor(seconds / 60);
  if (minutes === 0) return `${seconds}s`;
  if (minutes < 60) return seconds % 60 === 0 ? `${minutes}m` : `${minutes}m${seconds % 60}s`;
  const hours = Math.floor(minutes / 60);
  return minutes % 60 === 0 ? `${hours}h` : `${hours}h${minutes % 60}m`;
}
