// How a Log lies in JetStream: storage format 1, described in docs/internals/storage.md. Entry N is message N + 1.
import { hash } from "node:crypto";
import type { MsgHdrs } from "@nats-io/transport-node";
import type { Commit } from "../../../core/log/commit.ts";
import { type Entry, entrySchema } from "../../../core/log/entry.ts";
import { tampered } from "../../../core/log/errors.ts";
import { packHashes, unpackHashes } from "../../../core/log/head.ts";
import { type Outgoing, PooledHeaders } from "../requests.ts";

export interface LogName {
  namespace: string;
  name: string;
}

/** One life of a Log. A Log that is deleted with its entries, and made again, has a new epoch. */
export interface LogAddress extends LogName {
  epoch: string;
}

export interface StoredMessage {
  index: number;
  subject: string;
  headers: MsgHdrs | undefined;
  body: Uint8Array;
}

/** In a stream's metadata. */
export const FORMAT_KEY = "tutti.dev/format";
export const HEAD_HEADER = "Tutti-Head";
const NODES_HEADER = "Tutti-Nodes";
const NAMESPACE = /^[a-z0-9-]{1,63}$/;
const NAME = /^[a-z0-9.-]{1,253}$/;

/** Kubernetes' names hold no `_` or `~`, so two Logs never share a token. */
function nameToken({ namespace, name }: LogName): string {
  if (!NAMESPACE.test(namespace) || !NAME.test(name)) {
    throw new TypeError(`${JSON.stringify(`${namespace}/${name}`)} cannot name a Log`);
  }
  const short = name.length <= 120 ? name : `${name.slice(0, 80)}~${hash("sha256", name).slice(0, 32)}`;
  return short.replaceAll(".", "_");
}

export function streamName(log: LogName): string {
  return `tutti_log_${log.namespace}_${nameToken(log)}`;
}

export function archiveName(log: LogName): string {
  return `tutti_hashes_${log.namespace}_${nameToken(log)}`;
}

/** With the epoch in it, so that a writer of a deleted Log cannot reach its successor. */
export function subjectRoot(kind: "log" | "hashes", address: LogAddress): string {
  return `tutti.${kind}.${address.namespace}.${nameToken(address)}.${address.epoch}`;
}

/** Any text as one token of a subject. */
export function subjectToken(text: string): string {
  if (/^[\w:@-]{1,256}$/.test(text)) return text;
  const encoded = encodeURIComponent(text.slice(0, 256).toWellFormed());
  return encoded.replaceAll(".", "%2E").replaceAll("*", "%2A") || "%00";
}

/** The type and author that an entry's subject names. */
export function labelsOf(subject: string): { type: string; author: string } {
  const [type = "", author = ""] = subject.split(".").slice(-2).map(decodeURIComponent);
  return { type, author };
}

/** Hashed, since NATS keeps each id in memory for the window, and a header cannot hold any text. */
export function messageId(id: string): string {
  return hash("sha256", id, "base64url").slice(0, 24);
}

export function* encodeCommit(root: string, commit: Commit): Generator<Outgoing> {
  for (let position = 0; position < commit.drafts.length; position++) {
    const { draft, json, nodes } = commit.entryAt(position);
    const fields = new PooledHeaders();
    if (position === 0) fields.append("Nats-Expected-Last-Sequence", String(commit.base.size));
    if (draft.id !== undefined) fields.append("Nats-Msg-Id", messageId(draft.id));
    if (nodes.length > 0) fields.append(NODES_HEADER, packHashes(nodes));
    if (position === commit.drafts.length - 1) fields.append(HEAD_HEADER, commit.sealedHead);
    yield {
      subject: `${root}.${subjectToken(draft.type)}.${subjectToken(draft.author)}`,
      headers: fields,
      body: json,
    };
  }
}

const decoder = new TextDecoder();

export function decodeEntry({ index, body }: Pick<StoredMessage, "index" | "body">): Entry {
  try {
    const entry = entrySchema.parse(JSON.parse(decoder.decode(body)));
    if (entry.index === index) return entry;
  } catch {}
  throw tampered(`what is stored as entry ${index} is not that entry`, index);
}

/** The hashes of the subtrees that end at this entry, by level: its leaf first. */
export function hashesOf(message: StoredMessage, entry = decodeEntry(message)): Uint8Array[] {
  const leaf = Buffer.from(entry.hash.slice("sha256:".length), "hex");
  return [leaf, ...unpackHashes(message.headers?.get(NODES_HEADER) ?? "")];
}

const ADDED_ON_READ = /^Nats-(Stream|Subject|Sequence|Time-Stamp|Num-Pending|Last-Sequence)$/;

/** What the message adds to the stream's `bytes`. */
export function storedBytes({ subject, headers: fields, body }: StoredMessage): number {
  let headerBytes = 0;
  for (const [key, values] of fields ?? []) {
    if (!ADDED_ON_READ.test(key)) headerBytes += `${key}: ${values[0]}\r\n`.length;
  }
  return 30 + subject.length + body.length + (headerBytes && headerBytes + 16);
}
