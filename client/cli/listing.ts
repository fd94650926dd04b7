import type { KubeClient, Scope } from "../../backends/kube/client.ts";
import type { Resource } from "../../crds/kubernetes/resource.ts";

/** A kind's objects twice over: parsed for a table, and as the List that `kubectl get -o json` would print. */
export async function listWhole<T>(
  kube: KubeClient,
  resource: Resource<T>,
  scope: Scope = {},
): Promise<{ objects: T[]; whole: object }> {
  const items = (await Array.fromAsync(kube.pages(resource, scope))).flatMap((page) => page.items);
  return {
    objects: items.map((item) => resource.schema.parse(item)),
    whole: { apiVersion: "v1", kind: "List", items: items.map(withoutManagedFields) },
  };
}

export function withoutManagedFields(object: unknown): object {
  const whole = object as { metadata: object };
  return { ...whole, metadata: { ...whole.metadata, managedFields: undefined } };
}
