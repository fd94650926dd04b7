import { randomBytes } from "node:crypto";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import type { KubeClient } from "./client.ts";
import { unless } from "./errors.ts";

const SIGNING_KEY_SECRET = "tutti-signing-key";
const SEED_BYTES = 32;

/** The seed of every signing key. The first replica to ask makes it, in a Secret that nothing owns. */
export async function loadSigningSeed(kube: KubeClient, namespace: string): Promise<Uint8Array> {
  const metadata = { namespace, name: SIGNING_KEY_SECRET };
  const fresh = { metadata, immutable: true, data: { seed: randomBytes(SEED_BYTES).toString("base64") } };
  const secret =
    (await kube.get(secrets, metadata)) ??
    (await unless(kube.create(secrets, fresh), 409)) ??
    (await kube.get(secrets, metadata));
  const seed = Buffer.from(secret?.data.seed ?? "", "base64");
  if (seed.length < SEED_BYTES) {
    throw new Error(
      `the Secret ${namespace}/${SIGNING_KEY_SECRET} needs a key "seed" of at least ${SEED_BYTES} random bytes`,
    );
  }
  return seed;
}
