import { messageOf } from "../lib/errors.ts";
import { canonicalJson, type Fence, LIMITS, type NewEntry } from "./entry.ts";
import { LogError } from "./errors.ts";
import { redact, redactText } from "./redact.ts";

/** An entry that is checked, masked and serialised, and lacks only its place in the Log. */
export interface Draft {
  author: string;
  type: string;
  /** In RFC 8785 form. */
  data: string;
  bytes: number;
  id?: string | undefined;
}

export interface DraftOptions {
  author: string;
  redact: boolean;
}

export function draftEntry(entry: NewEntry, options: DraftOptions): Draft {
  const value = entry.data ?? null;
  const data = canonicalJson(options.redact ? redact(value) : value);
  const type = options.redact ? redactText(entry.type) : entry.type;
  return { author: options.author.toWellFormed(), type, data, bytes: Buffer.byteLength(data), id: entry.id };
}

/** Drafts a caller's entries, or refuses them all. */
export function draftEntries(entries: readonly NewEntry[], options: DraftOptions): Draft[] {
  if (entries.length === 0) throw new LogError("invalid", "an append needs at least one entry");
  if (entries.length > LIMITS.batchEntries) {
    throw new LogError("too-large", `${entries.length} entries are over the limit of 1,000 an append`);
  }
  let bytes = 0;
  return entries.map((entry, position) => {
    const draft = checkedDraft(entry, options, `entries[${position}]`);
    bytes += draft.bytes;
    if (bytes > LIMITS.batchBytes)
      throw new LogError("too-large", "the entries are over the limit of 8 MiB an append");
    return draft;
  });
}

function checkedDraft(entry: NewEntry, options: DraftOptions, path: string): Draft {
  checkLabel(entry.type, `${path}.type`, LIMITS.typeLength);
  if (entry.id !== undefined) checkLabel(entry.id, `${path}.id`, LIMITS.idLength);
  const field = `${path}.data`;
  const tooLarge = (): LogError =>
    new LogError("too-large", `${field} is over the limit of 256 KiB`, { field });
  if (leastBytes(entry.data, 0, field) > LIMITS.entryBytes) throw tooLarge();
  let draft: Draft;
  try {
    draft = draftEntry(entry, options);
  } catch (error) {
    throw new LogError("invalid", `${field} has no canonical JSON form: ${messageOf(error)}`, { field });
  }
  if (draft.bytes > LIMITS.entryBytes) throw tooLarge();
  return draft;
}

function checkLabel(label: string, field: string, maxLength: number): void {
  if (label.length === 0 || label.length > maxLength || !label.isWellFormed()) {
    throw new LogError("invalid", `${field} must be 1 to ${maxLength} characters of Unicode text`, { field });
  }
}

/** A quick lower bound on the size as JSON, so that what is far too large or deep is never serialised. */
function leastBytes(value: unknown, depth: number, field: string): number {
  if (typeof value === "string") return value.length + 2;
  if (typeof value !== "object" || value === null) return value === undefined ? 0 : 1;
  if (depth === LIMITS.depth) {
    throw new LogError("invalid", `${field} is nested deeper than the limit of ${LIMITS.depth}`, { field });
  }
  let bytes = 2;
  for (const child of Array.isArray(value) ? value : Object.values(value)) {
    bytes += leastBytes(child, depth + 1, field);
    if (bytes > LIMITS.entryBytes) break;
  }
  return bytes;
}

export function checkFence({ lease, token }: Fence): void {
  if (!/^[a-z0-9][a-z0-9.-]{0,252}$/.test(lease)) {
    throw new LogError("invalid", "fence.lease must be the name of a Lease", { field: "fence.lease" });
  }
  if (!/^\d{1,20}$/.test(token)) {
    throw new LogError("invalid", "fence.token must be a decimal string of at most 20 digits", {
      field: "fence.token",
    });
  }
}
