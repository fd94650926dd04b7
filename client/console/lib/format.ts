const NUMBER = new Intl.NumberFormat("en");
const SPANS = [
  ["y", 365 * 86_400],
  ["d", 86_400],
  ["h", 3600],
  ["min", 60],
] as const;

const CLOCK = new Intl.DateTimeFormat("en", {
  month: "short",
  day: "numeric",
  hour: "2-digit",
  minute: "2-digit",
  second: "2-digit",
  hourCycle: "h23",
});

export const naturally = new Intl.Collator("en", { numeric: true }).compare;

export function number(value: number): string {
  return NUMBER.format(value);
}

export function counted(count: number, one: string, many = `${one}s`): string {
  return `${number(count)} ${count === 1 ? one : many}`;
}

export function relative(time: string, now: number): string {
  const seconds = (now - Date.parse(time)) / 1000;
  const span = SPANS.find(([, length]) => Math.abs(seconds) >= length);
  // A clock that is a little behind the cluster's must not put the past in the future.
  if (!span) return seconds > -5 ? "just now" : "in under a minute";
  const amount = `${Math.round(Math.abs(seconds) / span[1])} ${span[0]}`;
  return seconds > 0 ? `${amount} ago` : `in ${amount}`;
}

export function clock(time: string): string {
  return Number.isNaN(Date.parse(time)) ? time : CLOCK.format(new Date(time));
}

/** A message of the operator's, with its timestamps in the reader's own time. */
export function inLocalTime(message: string): string {
  return message.replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, clock);
}

export function bytes(count: number): string {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, count)) / 10));
  return `${Number((count / 1024 ** power).toFixed(1))} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

export function shortUser(username: string): string {
  return username.replace(/^system:serviceaccount:([^:]+):/, "$1/");
}

/** A real NVLink domain is `<cluster uuid>.<clique>`, of which both ends matter. */
export function shortDomain(name: string): string {
  return name.replace(/^([0-9a-f]{8})-[-0-9a-f]{27}\./i, "$1.");
}
