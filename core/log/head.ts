import { z } from "zod";
import { FORMAT, requireKnownFormat } from "./errors.ts";
import { rootOf, type Tree } from "./merkle.ts";
import { sha256 } from "./sha256.ts";
import type { LogSigner } from "./signer.ts";

const HASH_BYTES = 32;

const headSchema = z.object({
  size: z.int().min(0),
  /** Of the last entry. */
  hash: z.string(),
  timestamp: z.string(),
  /** The tree's right edge, packed. */
  frontier: z.string(),
  /** The highest token seen of each Lease. */
  fences: z.array(z.tuple([z.string(), z.string()])),
  /** For a derived Log: how much of its source has been copied. */
  source: z.object({ epoch: z.string(), next: z.int().min(0) }).optional(),
  /** Tells apart two commits of the same entries in the same millisecond. */
  nonce: z.string(),
});

/** All that a writer must know to append. Each commit ends with one, so nothing ever scans to find it. */
export type Head = z.infer<typeof headSchema>;

export const EMPTY_HEAD: Head = { size: 0, hash: "", timestamp: "", frontier: "", fences: [], nonce: "" };

export function sealHead(signer: LogSigner, head: Head): string {
  return signer.seal("head", JSON.stringify({ format: FORMAT, ...head }));
}

/** Undefined for a head that this Log's key did not seal. */
export function openHead(signer: LogSigner, sealed: string): Head | undefined {
  const text = signer.unseal("head", sealed);
  if (text === undefined) return undefined;
  const stored: { format?: unknown } = JSON.parse(text);
  requireKnownFormat(stored.format, `the last commit of ${signer.origin}`);
  return headSchema.parse(stored);
}

export function treeOf(head: Head): Tree {
  return { size: head.size, root: rootOf(sha256, unpackHashes(head.frontier)) };
}

export function packHashes(hashes: readonly Uint8Array[]): string {
  return Buffer.concat(hashes).toString("base64");
}

export function unpackHashes(packed: string | Uint8Array): Uint8Array[] {
  const bytes = typeof packed === "string" ? Buffer.from(packed, "base64") : packed;
  return Array.from({ length: Math.floor(bytes.length / HASH_BYTES) }, (_, position) =>
    bytes.subarray(position * HASH_BYTES, (position + 1) * HASH_BYTES),
  );
}
