import {
  createHmac,
  createPrivateKey,
  createPublicKey,
  hkdfSync,
  type KeyObject,
  sign,
  timingSafeEqual,
} from "node:crypto";
import { signedEntryText } from "./entry.ts";
import type { Tree } from "./merkle.ts";
import { checkpointText, formatNote, formatVerifierKey, keyIdOf } from "./note.ts";
import { sha256 } from "./sha256.ts";

const PKCS8_ED25519_PREFIX = Buffer.from("302e020100300506032b657004220420", "hex");

/**
 * The keys of one life of one Log, derived from the installation's seed. A Log that is deleted with
 * its entries and made again has a new epoch, so no key ever signs two inconsistent checkpoints.
 */
export class LogSigner {
  readonly origin: string;
  readonly verifierKey: string;
  readonly #keyId: Uint8Array;
  readonly #privateKey: KeyObject;
  readonly #sealKey: Buffer;

  constructor(seed: Uint8Array, origin: string, epoch: string) {
    const derive = (use: string): Buffer =>
      Buffer.from(hkdfSync("sha256", seed, epoch, `tutti log ${use} v1\n${origin}`, 32));
    this.origin = origin;
    this.#sealKey = derive("seal");
    this.#privateKey = createPrivateKey({
      key: Buffer.concat([PKCS8_ED25519_PREFIX, derive("signature")]),
      format: "der",
      type: "pkcs8",
    });
    const publicKey = createPublicKey(this.#privateKey).export({ format: "der", type: "spki" }).subarray(-32);
    this.#keyId = keyIdOf(sha256, origin, publicKey);
    this.verifierKey = formatVerifierKey(sha256, origin, publicKey);
  }

  signEntry(hash: string): string {
    return this.#sign(signedEntryText(this.origin, hash)).toString("base64");
  }

  /** Only for a tree that is on disk, and that extends the last checkpoint. */
  signCheckpoint(tree: Tree): string {
    const text = checkpointText({ origin: this.origin, ...tree });
    return formatNote(text, this.origin, this.#keyId, this.#sign(text));
  }

  /** Prefixes text with an HMAC, for what only Tutti itself reads back. */
  seal(purpose: string, text: string): string {
    return `${this.#mac(purpose, text)}.${text}`;
  }

  /** The text that was sealed for this purpose, or undefined. */
  unseal(purpose: string, sealed: string): string | undefined {
    const dot = sealed.indexOf(".");
    const text = sealed.slice(dot + 1);
    const given = Buffer.from(sealed.slice(0, Math.max(dot, 0)));
    const wanted = Buffer.from(this.#mac(purpose, text));
    return given.length === wanted.length && timingSafeEqual(given, wanted) ? text : undefined;
  }

  #sign(text: string): Buffer {
    return sign(null, Buffer.from(text), this.#privateKey);
  }

  #mac(purpose: string, text: string): string {
    return createHmac("sha256", this.#sealKey).update(`${purpose}\n${text}`).digest("base64url");
  }
}
