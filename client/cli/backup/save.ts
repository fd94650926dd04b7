import type { KubeClient } from "../../../backends/kube/client.ts";
import manifest from "../../../package.json" with { type: "json" };
import { type Archive, BACKUP_FORMAT, type SavedObject, savedObject } from "./archive.ts";
import { type LiveObject, wholeKinds, wholeNamespaces, wholeSecrets } from "./resources.ts";

/** What the stored data cannot be used without. Certificates are simply made anew. */
const SECRETS = ["tutti-signing-key", "tutti-nats", "tutti-etcd"];

/** `namespace` is the operator's. */
export async function save(kube: KubeClient, namespace: string): Promise<Archive> {
  const savedAt = new Date().toISOString();
  const objects: Archive["objects"] = {};
  for (const kind of wholeKinds()) objects[kind.kind] = trimmed(await kube.list(kind));
  const used = new Set(
    Object.values(objects).flatMap((each) => each.map(({ metadata }) => metadata.namespace)),
  );
  const namespaces = (await kube.list(wholeNamespaces)).filter(({ metadata }) => used.has(metadata.name));
  const secrets = await Promise.all(SECRETS.map((name) => kube.get(wholeSecrets, { namespace, name })));
  if (objects.Log?.length && !secrets[0]) {
    throw new Error(
      `there are Logs, but no Secret ${SECRETS[0]} in ${namespace}; name Tutti's namespace with -n`,
    );
  }
  return {
    format: BACKUP_FORMAT,
    release: manifest.version,
    savedAt,
    namespaces: trimmed(namespaces),
    secrets: trimmed(secrets.filter((secret) => secret !== undefined)),
    objects,
  };
}

function trimmed(objects: LiveObject[]): SavedObject[] {
  return objects
    .filter(({ metadata }) => !metadata.deletionTimestamp)
    .toSorted((a, b) => a.metadata.creationTimestamp.localeCompare(b.metadata.creationTimestamp))
    .map((object) => savedObject.parse(object));
}
