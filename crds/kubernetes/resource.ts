import { z } from "zod";

/** Where a kind lives in the Kubernetes API, and the fields of it that we keep. Parsing drops the rest. */
export interface Resource<T> {
  apiVersion: string;
  /** For a kind that a cluster may lack: the older versions to try. If none is served, its informer is empty. */
  fallbacks?: string[];
  kind: string;
  plural: string;
  namespaced: boolean;
  schema: z.ZodType<T>;
}

export const stringMap = z.record(z.string(), z.string());

/** Holds a second copy of the whole object, and nothing here reads it. */
const LAST_APPLIED = "kubectl.kubernetes.io/last-applied-configuration";

export const objectMeta = z.object({
  name: z.string(),
  namespace: z.string().optional(),
  uid: z.string(),
  resourceVersion: z.string(),
  generation: z.number().optional(),
  creationTimestamp: z.string(),
  deletionTimestamp: z.string().optional(),
  labels: stringMap.optional(),
  annotations: stringMap.transform(({ [LAST_APPLIED]: _, ...kept }) => kept).optional(),
  finalizers: z.array(z.string()).optional(),
  ownerReferences: z
    .array(
      z.object({
        apiVersion: z.string(),
        kind: z.string(),
        name: z.string(),
        uid: z.string(),
        controller: z.boolean().optional(),
      }),
    )
    .optional(),
});
export type ObjectMeta = z.infer<typeof objectMeta>;
export type OwnerReference = NonNullable<ObjectMeta["ownerReferences"]>[number];

export const kubeObject = z.object({ metadata: objectMeta });
export type KubeObject = z.infer<typeof kubeObject>;

export interface ObjectRef {
  name: string;
  namespace?: string | undefined;
}

/** `namespace/name`, or the bare name of a cluster-scoped object. */
export function keyOf({ namespace, name }: ObjectRef): string {
  return namespace ? `${namespace}/${name}` : name;
}

export function refOf(key: string): ObjectRef {
  const slash = key.indexOf("/");
  return slash < 0 ? { name: key } : { namespace: key.slice(0, slash), name: key.slice(slash + 1) };
}

export function controllerOf({ metadata }: KubeObject): OwnerReference | undefined {
  return metadata.ownerReferences?.find((owner) => owner.controller);
}

/** The reference that makes Kubernetes delete a child along with `owner`. */
export function ownedBy<T extends KubeObject>({ apiVersion, kind }: Resource<T>, owner: T): OwnerReference {
  return { apiVersion, kind, name: owner.metadata.name, uid: owner.metadata.uid, controller: true };
}
