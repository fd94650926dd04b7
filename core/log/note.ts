// C2SP signed notes and checkpoints, with Ed25519 from WebCrypto, which Node and browsers share.
import { concatBytes, equalBytes, fromBase64, type Sha256, toBase64, toHex, utf8 } from "./bytes.ts";
import { LogError, tampered } from "./errors.ts";
import type { Tree } from "./merkle.ts";

const ED25519 = Uint8Array.of(1);
const MAX_NOTE_LENGTH = 64 * 1024;
const SIGNATURE_LINE = /^— (\S+) (\S+)$/;

export interface Checkpoint extends Tree {
  origin: string;
}

export interface Verifier {
  /** The key's name, which is the Log's origin. */
  name: string;
  keyId: Uint8Array;
  verify(text: string, signature: Uint8Array): Promise<boolean>;
}

export function keyIdOf(sha256: Sha256, name: string, publicKey: Uint8Array): Uint8Array {
  return sha256(concatBytes(utf8(`${name}\n`), ED25519, publicKey)).subarray(0, 4);
}

export function formatVerifierKey(sha256: Sha256, name: string, publicKey: Uint8Array): string {
  return `${name}+${toHex(keyIdOf(sha256, name, publicKey))}+${toBase64(concatBytes(ED25519, publicKey))}`;
}

export async function parseVerifierKey(sha256: Sha256, text: string): Promise<Verifier> {
  const [, name = "", encoded = ""] = /^([^\s+]+)\+[0-9a-f]{8}\+(\S{44})$/.exec(text.trim()) ?? [];
  const publicKey = fromBase64(encoded)?.slice(1);
  if (publicKey?.length !== 32 || formatVerifierKey(sha256, name, publicKey) !== text.trim()) {
    throw new LogError(
      "invalid",
      "that is not a verifier key; copy the whole of the Log's status.verifierKey",
    );
  }
  const key = await crypto.subtle.importKey("raw", publicKey, "Ed25519", false, ["verify"]);
  return {
    name,
    keyId: keyIdOf(sha256, name, publicKey),
    verify: (signed, signature) => crypto.subtle.verify("Ed25519", key, concatBytes(signature), utf8(signed)),
  };
}

export function checkpointText({ origin, size, root }: Checkpoint): string {
  return `${origin}\n${size}\n${toBase64(root)}\n`;
}

export function formatNote(text: string, name: string, keyId: Uint8Array, signature: Uint8Array): string {
  return `${text}\n— ${name} ${toBase64(concatBytes(keyId, signature))}\n`;
}

/** Reads a checkpoint without looking at its signatures. */
export function parseCheckpoint(note: string): Checkpoint {
  const [origin = "", size = "", encodedRoot = ""] = splitNote(note).text.split("\n");
  const root = fromBase64(encodedRoot);
  if (!origin || !/^(0|[1-9]\d{0,14})$/.test(size) || root?.length !== 32) {
    throw new LogError("invalid", "that is not a checkpoint: it needs an origin, a size and a root hash");
  }
  return { origin, size: Number(size), root };
}

/** Reads a checkpoint that the verifier's key signed. Others' signatures, a witness's say, are ignored. */
export async function openCheckpoint(note: string, verifier: Verifier): Promise<Checkpoint> {
  const checkpoint = parseCheckpoint(note);
  const { text, signatures } = splitNote(note);
  const signature = signatures
    .map((line) => SIGNATURE_LINE.exec(line) ?? [])
    .filter(([, name]) => name === verifier.name)
    .map(([, , encoded = ""]) => fromBase64(encoded))
    .find((bytes) => bytes && equalBytes(bytes.subarray(0, 4), verifier.keyId));
  const signed = signature && (await verifier.verify(text, signature.subarray(4)));
  if (!signed || checkpoint.origin !== verifier.name) {
    throw tampered(`the checkpoint of size ${checkpoint.size} is not signed by this key of ${verifier.name}`);
  }
  return checkpoint;
}

function splitNote(note: string): { text: string; signatures: string[] } {
  const blank = note.length <= MAX_NOTE_LENGTH ? note.lastIndexOf("\n\n") : -1;
  if (blank < 0 || !note.endsWith("\n")) {
    throw new LogError("invalid", "that is not a signed note: it needs text, an empty line and signatures");
  }
  return { text: note.slice(0, blank + 1), signatures: note.slice(blank + 2, -1).split("\n") };
}
