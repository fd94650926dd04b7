import canonicalize from "canonicalize";
import { z } from "zod";
import { type Sha256, toHex } from "./bytes.ts";

export const LIMITS = {
  entryBytes: 256 * 1024,
  batchEntries: 1000,
  batchBytes: 8 * 1024 * 1024,
  depth: 64,
  typeLength: 128,
  idLength: 256,
  fencedLeases: 128,
  idWindowMs: 10 * 60_000,
} as const;

export const entrySchema = z.strictObject({
  index: z.int().min(0).describe("Position in the Log, from 0."),
  timestamp: z.string().describe("When it was committed, in RFC 3339. Never goes back."),
  author: z.string().describe("The authenticated caller."),
  type: z.string(),
  data: z.unknown(),
  prev_hash: z.string().describe("The hash of the entry before; empty for the first."),
  hash: z.string().describe("`sha256:` and the hex of the RFC 6962 leaf hash."),
  signature: z.string().optional().describe("On the last entry of each commit: Ed25519, base64."),
});
export type Entry = z.infer<typeof entrySchema>;

export interface NewEntry {
  type: string;
  /** Any JSON value; `null` when left out. */
  data?: unknown;
  /** An id that is repeated within ten minutes is stored once. */
  id?: string | undefined;
}

export interface EntryRef {
  index: number;
  hash: string;
}

/** A grant of a Lease. An append is refused once the Log has seen a higher token of that Lease. */
export interface Fence {
  lease: string;
  token: string;
}

export type LeafFields = Pick<Entry, "index" | "timestamp" | "author" | "type" | "prev_hash">;

/** The RFC 8785 form of a JSON value. */
export function canonicalJson(value: unknown): string {
  return canonicalize(value) ?? "null";
}

/** The RFC 8785 form of an entry's six hashed fields, given that of its data. */
export function leafText(fields: LeafFields, data: string): string {
  const quote = JSON.stringify;
  return (
    `{"author":${quote(fields.author)},"data":${data},"index":${fields.index},` +
    `"prev_hash":${quote(fields.prev_hash)},"timestamp":${quote(fields.timestamp)},"type":${quote(fields.type)}}`
  );
}

export function leafHash(sha256: Sha256, leaf: string): Uint8Array {
  return sha256(`\0${leaf}`);
}

export function formatHash(hash: Uint8Array): string {
  return `sha256:${toHex(hash)}`;
}

export function originOf(namespace: string, name: string): string {
  return `tutti.dev/${namespace}/${name}`;
}

/**
 * What an entry's `signature` covers. A writer signs before it knows that its commit won, so this
 * must never read as a checkpoint, whose first line is the origin.
 */
export function signedEntryText(origin: string, hash: string): string {
  return `tutti log entry v1\n${origin}\n${hash}\n`;
}
