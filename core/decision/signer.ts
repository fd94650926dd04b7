import { createHmac, hkdfSync, type KeyObject, sign, timingSafeEqual } from "node:crypto";
import { ATTESTATION, type DecisionSpec } from "../../crds/schemas/decision.ts";
import { recordId } from "./id.ts";
import { keyFromSeed, publicKeyOf, type Signed } from "./signature.ts";

interface Attestable {
  metadata: {
    namespace?: string | undefined;
    name: string;
    annotations?: Record<string, string> | undefined;
  };
  spec: DecisionSpec;
}

/** Vouches for what Tutti itself wrote, with keys derived from the installation's seed. */
export class RecordSigner {
  /** Checks bundles. */
  readonly publicKey: string;
  readonly #bundleKey: KeyObject;
  readonly #attestationKey: Uint8Array;

  constructor(seed: Uint8Array) {
    const derive = (use: string): Uint8Array =>
      new Uint8Array(hkdfSync("sha256", seed, "", `tutti ${use} v1`, 32));
    this.#attestationKey = derive("record attestation");
    this.#bundleKey = keyFromSeed(derive("bundle signature"));
    this.publicKey = publicKeyOf(this.#bundleKey);
  }

  /** The value of the annotation that marks a record as Tutti's own. */
  attest({ namespace, name, id }: Signed): string {
    return `v1:${this.mac(`${namespace}/${name}\n${id}`)}`;
  }

  /** Whether Tutti wrote this very content under this very name. It holds without any webhook. */
  wrote({ metadata: { namespace = "", name, annotations }, spec }: Attestable): boolean {
    const claimed = annotations?.[ATTESTATION];
    if (!claimed) return false;
    const given = Buffer.from(claimed);
    const wanted = Buffer.from(this.attest({ namespace, name, id: recordId(spec) }));
    return given.length === wanted.length && timingSafeEqual(given, wanted);
  }

  /** Hex that no tenant can predict. */
  mac(text: string): string {
    return createHmac("sha256", this.#attestationKey).update(text).digest("hex");
  }

  signBundle(hash: string): string {
    return sign(null, Buffer.from(`tutti bundle v1\n${hash}\n`), this.#bundleKey).toString("base64");
  }
}
