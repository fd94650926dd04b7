import { createPrivateKey, createPublicKey, type KeyObject, sign, verify } from "node:crypto";

const PKCS8_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");
const KEY_BYTES = 32;

/** A signature covers the place too, so that it cannot be carried to another name or namespace. */
export interface Signed {
  namespace: string;
  name: string;
  id: string;
}

function signedBytes({ namespace, name, id }: Signed): Buffer {
  return Buffer.from(`${namespace}/${name}\n${id}`);
}

export function signRecord(record: Signed, privateKey: KeyObject): string {
  return sign(null, signedBytes(record), privateKey).toString("base64");
}

/** `publicKey` is a Peer's: 32 bytes in base64. Anything malformed simply does not verify. */
export function verifyRecord(record: Signed, signature: string, publicKey: string): boolean {
  const raw = Buffer.from(publicKey, "base64");
  if (raw.length !== KEY_BYTES) return false;
  const jwk = { kty: "OKP", crv: "Ed25519", x: raw.toString("base64url") };
  const key = createPublicKey({ key: jwk, format: "jwk" });
  return verify(null, signedBytes(record), key, Buffer.from(signature, "base64"));
}

export function keyFromSeed(seed: Uint8Array): KeyObject {
  return createPrivateKey({ key: Buffer.concat([PKCS8_PREFIX, seed]), format: "der", type: "pkcs8" });
}

/** As a Peer's `publicKey` holds it. */
export function publicKeyOf(privateKey: KeyObject): string {
  return createPublicKey(privateKey)
    .export({ format: "der", type: "spki" })
    .subarray(-KEY_BYTES)
    .toString("base64");
}

/** Reads an Ed25519 key in PEM, or in base64 as its seed alone or with the public half after it. */
export function parsePrivateKey(text: string): KeyObject {
  const raw = Buffer.from(text.trim(), "base64");
  if (!text.includes("-----") && (raw.length === KEY_BYTES || raw.length === 2 * KEY_BYTES)) {
    return keyFromSeed(raw.subarray(0, KEY_BYTES));
  }
  const key = keyInPem(text);
  if (key?.asymmetricKeyType === "ed25519") return key;
  throw new Error("not an Ed25519 private key; make one with `openssl genpkey -algorithm ed25519`");
}

function keyInPem(text: string): KeyObject | undefined {
  try {
    return createPrivateKey(text.replace(/\r\n?/g, "\n"));
  } catch {
    // OpenSSL's own message is a code.
    return undefined;
  }
}
