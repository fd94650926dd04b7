import type { EntryRef } from "../../core/log/entry.ts";

/** An entry, by the key that its writer put in it. */
export interface KeyedEntry extends EntryRef {
  key: string;
}

/** One call. All times are on one clock. */
export interface Append {
  keys: string[];
  askedAt: number;
  /** Absent when the writer never learned its fate. */
  ack?: { at: number; refs: EntryRef[] };
}

/** How a Log's entries contradict what its writers did and were told. */
export function logViolations(appends: Append[], stored: KeyedEntry[]): string[] {
  const byKey = Map.groupBy(stored, ({ key }) => key);
  const written = new Set(appends.flatMap(({ keys }) => keys));
  const found: string[] = [];
  for (const [key, copies] of byKey) {
    if (copies.length > 1)
      found.push(
        `${key} is stored ${copies.length} times, at ${copies.map(({ index }) => index).join(" and ")}`,
      );
    if (!written.has(key)) found.push(`${key} is stored, and nobody wrote it`);
  }
  for (const { keys, ack } of appends) {
    const entries = keys.map((key) => byKey.get(key)?.[0]);
    found.push(...(ack ? brokenPromises(keys, ack.refs, entries) : []));
    const first = entries[0]?.index;
    const whole = entries.every(
      (entry, offset) => entry?.index === (first === undefined ? undefined : first + offset),
    );
    if (!whole) found.push(`the batch ${keys.join(", ")} is not stored in one piece`);
  }
  return [...found, ...outOfOrder(appends)];
}

function* brokenPromises(
  keys: string[],
  refs: EntryRef[],
  entries: (KeyedEntry | undefined)[],
): Generator<string> {
  for (const [offset, key] of keys.entries()) {
    const [ref, entry] = [refs[offset], entries[offset]];
    if (!entry) yield `${key} was acknowledged at ${ref?.index}, and is lost`;
    else if (entry.index !== ref?.index || entry.hash !== ref.hash)
      yield `${key} is not what was acknowledged at ${ref?.index}`;
  }
}

/** What was acknowledged before a call began must come before it in the Log. */
function* outOfOrder(appends: Append[]): Generator<string> {
  const acknowledged = appends.flatMap(({ keys, askedAt, ack }) =>
    ack ? [{ key: keys[0], askedAt, at: ack.at, index: ack.refs[0]?.index ?? 0 }] : [],
  );
  let latest: (typeof acknowledged)[number] | undefined;
  for (const append of acknowledged.toSorted((a, b) => a.index - b.index)) {
    if (latest && latest.askedAt > append.at)
      yield `${latest.key} comes before ${append.key}, which was done before it began`;
    if (!latest || append.askedAt > latest.askedAt) latest = append;
  }
}

/** A follower must have been given the start of the Log, with nothing skipped, repeated or taken back. */
export function followerViolations(followed: EntryRef[], stored: EntryRef[]): string[] {
  const position = followed.findIndex(({ hash }, index) => hash !== stored[index]?.hash);
  return position < 0 ? [] : [`a follower's entry ${position} is not the Log's`];
}

/** Fenced entries, in the Log's order, must never go back to an older grant. */
export function staleFences(tokens: string[]): string[] {
  return tokens.flatMap((token, index) => {
    const before = tokens[index - 1] ?? "0";
    return BigInt(token) < BigInt(before)
      ? [`an append with token ${token} was stored after one with ${before}`]
      : [];
  });
}
