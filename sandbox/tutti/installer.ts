import { z } from "zod";
import { type KubeClient, type Manifest, pathOf } from "../../backends/kube/client.ts";
import { hasStatus } from "../../backends/kube/errors.ts";
import { resource } from "../../crds/kubernetes/builtin.ts";
import type { KubeObject, ObjectMeta, ObjectRef, Resource } from "../../crds/kubernetes/resource.ts";
import { writeKubeconfig } from "../kubeconfig.ts";
import { until } from "../wait.ts";

export interface TypedManifest extends Manifest {
  apiVersion: string;
  kind: string;
}

const tokenRequest = z.object({ status: z.object({ token: z.string() }) });
const TOKEN_SECONDS = 365 * 24 * 3600;

/** Where a kind lives in the API, for any kind whose plural is regular. */
export function resourceOf({ apiVersion, kind, metadata }: TypedManifest): Resource<KubeObject> {
  const plural = `${kind.toLowerCase().replace(/s$/, "se").replace(/y$/, "ie")}s`;
  return resource({ apiVersion, kind, plural, namespaced: metadata.namespace !== undefined }, {});
}

/** Creates objects and remembers them. It never takes over what exists, so it can only remove what it made. */
export class Installer {
  readonly #kube: KubeClient;
  readonly #made: { kind: Resource<KubeObject>; metadata: ObjectMeta }[] = [];

  constructor(kube: KubeClient) {
    this.#kube = kube;
  }

  async create(...manifests: TypedManifest[]): Promise<void> {
    for (const manifest of manifests) {
      const kind = resourceOf(manifest);
      try {
        this.#made.push({ kind, metadata: (await this.#kube.create(kind, manifest)).metadata });
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
        throw new Error(
          `This cluster has Tutti already, or what is left of it: ${error.message}. Use one without.`,
        );
      }
    }
  }

  /** Deletes what it made, the newest first, and waits until all is gone. */
  async removeAll(): Promise<void> {
    const made = this.#made.splice(0).reverse();
    for (const { kind, metadata } of made) {
      await this.#kube.delete(kind, metadata, { preconditions: { uid: metadata.uid } });
    }
    for (const { kind, metadata } of made) {
      await until(`${kind.kind} ${metadata.name} to go`, async () => !(await this.#kube.get(kind, metadata)));
    }
  }
}

/** Writes a kubeconfig that acts as a ServiceAccount on the client's cluster, and returns the token in it. */
export async function logInAs(kube: KubeClient, account: Required<ObjectRef>, path: string): Promise<string> {
  const accounts = resourceOf({ apiVersion: "v1", kind: "ServiceAccount", metadata: { ...account } });
  const { status } = await kube.call(tokenRequest, {
    method: "POST",
    path: pathOf(accounts, { ...account, subresource: "token" }),
    body: { spec: { expirationSeconds: TOKEN_SECONDS } },
  });
  const { server, proxyUrl, credentials } = kube.transport.cluster;
  const { ca, servername, rejectUnauthorized } = (await credentials()).tls;
  const cluster = {
    server,
    "proxy-url": proxyUrl,
    "certificate-authority-data": ca && Buffer.from(ca.toString()).toString("base64"),
    "tls-server-name": servername,
    "insecure-skip-tls-verify": rejectUnauthorized === false,
  };
  await writeKubeconfig(path, { cluster, user: status, namespace: account.namespace });
  return status.token;
}
