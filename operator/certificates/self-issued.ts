import { z } from "zod";
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import type { Informer } from "../../backends/kube/informer.ts";
import { resource, type Secret, secrets } from "../../crds/kubernetes/builtin.ts";
import { type KubeObject, keyOf, type ObjectRef, type Resource } from "../../crds/kubernetes/resource.ts";
import { type Chain, renewed } from "./renewal.ts";
import type { CertificateSource, ServingCertificate } from "./source.ts";

const FORMAT_ANNOTATION = "tutti.dev/format";
const FORMAT = 1;
const MAX_RACES = 5;

const trusting = z.object({ caBundle: z.string().optional() });
const trustFields = {
  spec: trusting.optional(),
  webhooks: z.array(z.object({ clientConfig: trusting })).optional(),
};

/** An object that tells the API server which CA to trust when it calls us. */
export type CaBundleTarget = KubeObject & z.infer<z.ZodObject<typeof trustFields>>;

function targetKind(apiVersion: string, kind: string): Resource<CaBundleTarget> {
  return resource({ apiVersion, kind, plural: `${kind.toLowerCase()}s`, namespaced: false }, trustFields);
}

export const validatingWebhooks = targetKind(
  "admissionregistration.k8s.io/v1",
  "ValidatingWebhookConfiguration",
);
export const mutatingWebhooks = targetKind("admissionregistration.k8s.io/v1", "MutatingWebhookConfiguration");
export const apiServices = targetKind("apiregistration.k8s.io/v1", "APIService");

interface Options {
  kube: KubeClient;
  secret: Required<ObjectRef>;
  secretCache: Informer<Secret>;
  targets: Informer<CaBundleTarget>[];
  hosts: string[];
  validityMs: number;
}

/** Tutti's own CA and certificate, in one Secret. Every replica tends it; conditional writes pick the winner. */
export function selfIssued(options: Options): CertificateSource {
  return {
    async load(): Promise<ServingCertificate> {
      const targets = options.targets.flatMap((cache) =>
        [...cache.values()].map((object) => ({ cache, object })),
      );
      let chain = await tend(options, options.secretCache.get(keyOf(options.secret)));
      for (const { cache, object } of targets) {
        if (corrections(object, chain).length === 0) continue;
        // Read after the object was, so that a replica whose cache is behind cannot put an old CA back.
        chain = await tend(options, await options.kube.get(secrets, options.secret));
        const { name, resourceVersion } = object.metadata;
        const unchanged = { op: "replace", path: "/metadata/resourceVersion", value: resourceVersion };
        const patch = [unchanged, ...corrections(object, chain)];
        await unless(options.kube.patch(cache.resource, { name }, patch), 404, 409);
      }
      return { ...chain.serving, ca: chain.authority.cert };
    },
  };
}

async function tend(
  { kube, secret: ref, hosts, validityMs }: Options,
  known: Secret | undefined,
): Promise<Chain> {
  let secret = known;
  for (let races = 0; races < MAX_RACES; races++) {
    const chain = chainOf(secret);
    const next = await renewed(chain, { hosts, validityMs, now: Date.now() });
    if (!next) return chain;
    const annotations = { [FORMAT_ANNOTATION]: `${FORMAT}` };
    const metadata = { ...ref, annotations, resourceVersion: secret?.metadata.resourceVersion };
    const write = secret
      ? kube.patch(secrets, ref, { metadata, data: dataOf(next) })
      : kube.create(secrets, { metadata, type: "kubernetes.io/tls", data: dataOf(next) });
    if (await unless(write, ...(secret ? [404, 409] : [409]))) return next;
    secret = await kube.get(secrets, ref);
  }
  throw new Error(`something else keeps changing the Secret ${keyOf(ref)}`);
}

function chainOf(secret: Secret | undefined): Chain {
  const format = secret?.metadata.annotations?.[FORMAT_ANNOTATION];
  if (Number(format) > FORMAT) {
    throw new Error(`its Secret has format ${format}, and this release reads up to ${FORMAT}; upgrade Tutti`);
  }
  const text = (key: string): string => Buffer.from(secret?.data[key] ?? "", "base64").toString();
  return {
    authority: { cert: text("ca.crt"), key: text("ca.key") },
    serving: { cert: text("tls.crt"), key: text("tls.key") },
  };
}

function dataOf({ authority, serving }: Chain): Record<string, string> {
  return {
    "ca.crt": btoa(authority.cert),
    "ca.key": btoa(authority.key),
    "tls.crt": btoa(serving.cert),
    "tls.key": btoa(serving.key),
  };
}

/** The JSON patch operations that make `target` trust the chain's CA. */
function corrections({ spec, webhooks = [] }: CaBundleTarget, { authority }: Chain): object[] {
  const value = btoa(authority.cert);
  const places = webhooks.map(({ clientConfig }, index) => ({
    at: `/webhooks/${index}/clientConfig`,
    ...clientConfig,
  }));
  return [...places, ...(spec ? [{ at: "/spec", ...spec }] : [])]
    .filter(({ caBundle }) => caBundle !== value)
    .map(({ at }) => ({ op: "add", path: `${at}/caBundle`, value }));
}
