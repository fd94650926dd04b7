// How content lies in JetStream: storage format 1, described in docs/internals/storage.md.
import { hash } from "node:crypto";
import { headers } from "@nats-io/transport-node";
import { z } from "zod";
import { type Address, PARTS } from "../../../core/ucxl/address.ts";
import { description } from "../../../core/ucxl/api.ts";
import { isWild } from "../../../core/ucxl/pattern.ts";
import type { Outgoing } from "../requests.ts";

export const FORMAT = 1;
/** NATS' API returns a message in base64, which must fit in its default payload of 1 MiB. */
export const CHUNK_BYTES = 512 * 1024;

export const versionRecord = z.object({
  address: z.string(),
  /** Tells a writer who heard no answer whether its write was stored. */
  writeId: z.string(),
  description,
});
export type VersionRecord = z.infer<typeof versionRecord>;

export function streamName(namespace: string): string {
  return `tutti_ucxl_${namespace}`;
}

export function subjectRoot(namespace: string): string {
  return `tutti.ucxl.${namespace}`;
}

/** A part holds no `+`, so two addresses never share a subject. */
const token = (part: string): string => part.replaceAll(".", "+");

/** Everything about one address is under this. */
export function subjectOf(namespace: string, address: Address): string {
  const path = hash("sha256", address.path, "hex").slice(0, 40);
  return [subjectRoot(namespace), ...PARTS.map((part) => token(address[part])), path].join(".");
}

/** Covers the heads of all that could match. */
export function headsOf(namespace: string, pattern: Address): string {
  const parts = PARTS.map((part) => (isWild(pattern[part]) ? "*" : token(pattern[part])));
  return [subjectRoot(namespace), ...parts, "*", "head"].join(".");
}

/** One atomic batch: the new head, which replaces the one at `headSequence`, then the version and its chunks in a row. */
export function encodeVersion(
  subject: string,
  record: VersionRecord,
  data: Uint8Array,
  headSequence: number,
): Outgoing[] {
  const body = JSON.stringify(record);
  const { version } = record.description;
  const conditions = headers();
  conditions.set("Nats-Expected-Last-Subject-Sequence", `${headSequence}`);
  conditions.set("Nats-Rollup", "sub");
  const chunks = Array.from({ length: Math.ceil(data.length / CHUNK_BYTES) }, (_, index) => ({
    subject: `${subject}.chunk`,
    headers: headers(),
    body: data.subarray(index * CHUNK_BYTES, (index + 1) * CHUNK_BYTES),
  }));
  return [
    { subject: `${subject}.head`, headers: conditions, body },
    { subject: `${subject}.v${version}`, headers: headers(), body },
    ...chunks,
  ];
}

export function checksumOf(data: Uint8Array): string {
  return `sha256:${hash("sha256", data, "hex")}`;
}
