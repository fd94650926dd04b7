import { hash } from "node:crypto";

/** Node's SHA-256. A browser passes its own to the rest of this folder. */
export function sha256(bytes: Uint8Array | string): Buffer {
  return hash("sha256", bytes, "buffer");
}
