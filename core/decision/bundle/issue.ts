import type { Bundle, BundleContent } from "../api.ts";
import { digest } from "../id.ts";
import type { RecordSigner } from "../signer.ts";

/** Names a bundle after its content, and signs that. */
export function issueBundle(content: BundleContent, signer: RecordSigner, now: number): Bundle {
  const hash = `sha256:${digest(content)}`;
  return {
    bundle_id: `bundle:${hash}`,
    generated_at: new Date(now).toISOString(),
    ...content,
    signatures: { bundle_hash: hash, public_key: signer.publicKey, signature: signer.signBundle(hash) },
    cache_hit: false,
  };
}
