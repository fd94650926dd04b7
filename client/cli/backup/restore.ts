import { isDeepStrictEqual } from "node:util";
import type { KubeClient } from "../../../backends/kube/client.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { resource } from "../../../crds/kubernetes/builtin.ts";
import { keyOf, type Resource } from "../../../crds/kubernetes/resource.ts";
import { ADOPT_ANNOTATION } from "../../../crds/schemas/log.ts";
import { definitions } from "../doctor/resources.ts";
import type { Archive, SavedObject } from "./archive.ts";
import { type LiveObject, wholeKinds, wholeNamespaces, wholeSecrets } from "./resources.ts";

const webhookConfigurations = resource(
  {
    apiVersion: "admissionregistration.k8s.io/v1",
    kind: "ValidatingWebhookConfiguration",
    plural: "validatingwebhookconfigurations",
    namespaced: false,
  },
  {},
);

export interface Restored {
  created: number;
  kept: number;
  /** One line for each object that could not be restored. */
  failures: string[];
}

interface Item {
  kind: Resource<LiveObject>;
  saved: SavedObject;
}

/** Makes what is missing, and deletes nothing, so it can be run again. `namespace` is the operator's. */
export async function restore(kube: KubeClient, archive: Archive, namespace: string): Promise<Restored> {
  const items = await itemsOf(kube, archive);
  if (await kube.get(webhookConfigurations, { name: "tutti" })) {
    throw new Error(
      "Tutti is installed, and would run finished jobs again; `helm uninstall` it first, which keeps its data",
    );
  }
  await restoreSecrets(kube, archive.secrets, namespace);
  const result: Restored = { created: 0, kept: 0, failures: [] };
  const attempt = (what: string, work: Promise<unknown>): Promise<unknown> =>
    work.catch((error: unknown) => result.failures.push(`${what}: ${messageOf(error)}`));
  for (const saved of archive.namespaces)
    await attempt(`Namespace ${saved.metadata.name}`, restoreNamespace(kube, saved));

  const newUids = new Map<string, string>();
  // Owners first. None of Tutti's objects both has one and is one.
  const hasOwner = ({ saved }: Item): number => Number(Boolean(saved.metadata.ownerReferences?.length));
  for (const item of items.toSorted((a, b) => hasOwner(a) - hasOwner(b))) {
    const counted = restoreObject(kube, item, newUids).then((outcome) => result[outcome]++);
    await attempt(`${item.kind.kind} ${keyOf(item.saved.metadata)}`, counted);
  }
  return result;
}

async function itemsOf(kube: KubeClient, { objects, release }: Archive): Promise<Item[]> {
  const kinds = wholeKinds();
  const lists: Item[][] = [];
  for (const [name, list] of Object.entries(objects)) {
    const kind = kinds.find((each) => each.kind === name);
    if (!kind)
      throw new Error(`the backup holds the kind ${name}; restore it with release ${release} or later`);
    if (!(await kube.get(definitions, { name: `${kind.plural}.tutti.dev` }))) {
      throw new Error(
        `the cluster has no kind ${name}; apply the chart's CRDs first, as docs/cluster/backup.md shows`,
      );
    }
    lists.push(list.map((saved) => ({ kind, saved })));
  }
  return lists.flat();
}

async function restoreSecrets(kube: KubeClient, secrets: SavedObject[], namespace: string): Promise<void> {
  const missing: SavedObject[] = [];
  for (const saved of secrets) {
    const { name } = saved.metadata;
    const live = await kube.get(wholeSecrets, { namespace, name });
    if (!live) missing.push(saved);
    else if (!isDeepStrictEqual(live.data, saved.data)) {
      throw new Error(
        `the Secret ${namespace}/${name} is not the backup's; if nothing needs it, delete it and try again`,
      );
    }
  }
  if (!(await kube.get(wholeNamespaces, { name: namespace }))) {
    await kube.create(wholeNamespaces, { metadata: { name: namespace } });
  }
  for (const { metadata, ...fields } of missing) {
    await kube.create(wholeSecrets, {
      ...fields,
      metadata: { name: metadata.name, namespace, labels: metadata.labels },
    });
  }
}

async function restoreNamespace(kube: KubeClient, { metadata }: SavedObject): Promise<void> {
  const { name, labels, annotations, uid } = metadata;
  const adopting = { [ADOPT_ANNOTATION]: "true" };
  const live = await kube.get(wholeNamespaces, { name });
  if (!live)
    await kube.create(wholeNamespaces, {
      metadata: { name, labels, annotations: { ...annotations, ...adopting } },
    });
  else if (live.metadata.uid !== uid)
    await kube.patch(wholeNamespaces, { name }, { metadata: { annotations: adopting } });
}

async function restoreObject(
  kube: KubeClient,
  { kind, saved }: Item,
  newUids: Map<string, string>,
): Promise<"created" | "kept"> {
  const { status, metadata, ...fields } = saved;
  const { uid, ownerReferences = [], ...named } = metadata;
  const found = await kube.get(kind, metadata);
  // A reference to an owner that is not there would have Kubernetes delete the object.
  const owners = ownerReferences.flatMap((owner) => {
    const now = newUids.get(owner.uid);
    return now ? [{ ...owner, uid: now }] : [];
  });
  const manifest = { ...fields, metadata: { ...named, ownerReferences: owners } };
  const live = found ?? (await kube.create(kind, manifest, { fieldValidation: "Strict" }));
  newUids.set(uid, live.metadata.uid);
  // What exists keeps its status, unless it has none yet. But a Log's checkpoint must go back with its entries.
  const unseen = (live.status as { observedGeneration?: number } | undefined)?.observedGeneration === -1;
  if (status && (unseen || kind.kind === "Log")) {
    await kube.patch(kind, { ...metadata, subresource: "status" }, [
      { op: "add", path: "/status", value: status },
    ]);
  }
  return found ? "kept" : "created";
}
