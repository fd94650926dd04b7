import { hash } from "node:crypto";

/** Node's SHA-256. A browser passes its own to the rest of this folder. */
export function sha256(bytes: Uint8Array | string): Buffer {
  // By way of text the result comes from Buffer's pool, which is much cheaper than memory of its own.
  return Buffer.from(hash("sha256", bytes, "binary"), "binary");
}
