import { z } from "zod";
import { resourceList } from "./pod.ts";
import { type KubeObject, kubeObject, type Resource, stringMap } from "./resource.ts";
import { labelSelector, nodeSelector, podScheduling } from "./selectors.ts";

type Address = Omit<Resource<unknown>, "schema">;

/** A kind of Kubernetes' own or another project's, of which we read `metadata` and the fields of `shape`. */
export function resource<Shape extends z.ZodRawShape>(
  address: Address,
  shape: Shape,
): Resource<KubeObject & z.infer<z.ZodObject<Shape>>> {
  const schema = z.object({ ...kubeObject.shape, ...shape });
  return { ...address, schema: schema as z.ZodType as z.ZodType<KubeObject & z.infer<z.ZodObject<Shape>>> };
}

export type ObjectOf<R> = R extends Resource<infer T> ? T : never;

const core = (kind: string, namespaced = true): Address => ({
  apiVersion: "v1",
  kind,
  plural: `${kind.toLowerCase()}s`,
  namespaced,
});

export const namespaces = resource(core("Namespace", false), {});
export type Namespace = ObjectOf<typeof namespaces>;

export const events = resource(core("Event"), {});

export const secrets = resource(core("Secret"), { data: stringMap.default({}) });
export type Secret = ObjectOf<typeof secrets>;

export const services = resource(core("Service"), { spec: z.object({ selector: stringMap.optional() }) });

export const serviceAccounts = resource(core("ServiceAccount"), {});

const keysOnly = z
  .record(z.string(), z.unknown())
  .transform((entries) => Object.keys(entries))
  .optional();

/** Their keys, without their values. */
export const configMaps = resource(core("ConfigMap"), { data: keysOnly, binaryData: keysOnly });

export const resourceQuotas = resource(core("ResourceQuota"), {
  spec: z
    .object({
      hard: resourceList.optional(),
      scopes: z.array(z.string()).optional(),
      scopeSelector: z
        .object({
          matchExpressions: z
            .array(
              z.object({
                scopeName: z.string(),
                operator: z.string(),
                values: z.array(z.string()).optional(),
              }),
            )
            .optional(),
        })
        .optional(),
    })
    .default({}),
  status: z.object({ hard: resourceList.optional(), used: resourceList.optional() }).default({}),
});
export type ResourceQuota = ObjectOf<typeof resourceQuotas>;

export const limitRanges = resource(core("LimitRange"), {
  spec: z.object({
    limits: z
      .array(
        z.object({
          type: z.string(),
          default: resourceList.optional(),
          defaultRequest: resourceList.optional(),
        }),
      )
      .nullish(),
  }),
});
export type LimitRange = ObjectOf<typeof limitRanges>;

export const persistentVolumeClaims = resource(core("PersistentVolumeClaim"), {
  spec: z.object({
    volumeName: z.string().optional(),
    storageClassName: z.string().optional(),
    accessModes: z.array(z.string()).optional(),
    resources: z.object({ requests: resourceList.optional() }).optional(),
  }),
  status: z.object({ phase: z.string().optional() }).default({}),
});
export type PersistentVolumeClaim = ObjectOf<typeof persistentVolumeClaims>;

export const persistentVolumes = resource(core("PersistentVolume", false), {
  spec: z.object({
    nodeAffinity: z.object({ required: nodeSelector.optional() }).optional(),
    storageClassName: z.string().optional(),
    accessModes: z.array(z.string()).optional(),
    capacity: resourceList.optional(),
    hostPath: z.object({}).optional(),
    nfs: z.object({}).optional(),
    csi: z.object({ driver: z.string() }).optional(),
    claimRef: z.object({ namespace: z.string().optional() }).optional(),
  }),
});
export type PersistentVolume = ObjectOf<typeof persistentVolumes>;

export const storageClasses = resource(
  { apiVersion: "storage.k8s.io/v1", kind: "StorageClass", plural: "storageclasses", namespaced: false },
  {
    provisioner: z.string(),
    volumeBindingMode: z.string().optional(),
    allowedTopologies: z
      .array(
        z.object({
          matchLabelExpressions: z
            .array(z.object({ key: z.string(), values: z.array(z.string()) }))
            .optional(),
        }),
      )
      .optional(),
  },
);

export const csiDrivers = resource(
  { apiVersion: "storage.k8s.io/v1", kind: "CSIDriver", plural: "csidrivers", namespaced: false },
  { spec: z.object({ attachRequired: z.boolean().optional() }) },
);

export const priorityClasses = resource(
  { apiVersion: "scheduling.k8s.io/v1", kind: "PriorityClass", plural: "priorityclasses", namespaced: false },
  { globalDefault: z.boolean().optional() },
);

export const disruptionBudgets = resource(
  { apiVersion: "policy/v1", kind: "PodDisruptionBudget", plural: "poddisruptionbudgets", namespaced: true },
  {
    spec: z.object({ selector: labelSelector.optional() }),
    status: z.object({ disruptionsAllowed: z.number().optional() }).default({}),
  },
);
export type DisruptionBudget = ObjectOf<typeof disruptionBudgets>;

export const runtimeClasses = resource(
  { apiVersion: "node.k8s.io/v1", kind: "RuntimeClass", plural: "runtimeclasses", namespaced: false },
  {
    overhead: z.object({ podFixed: resourceList.optional() }).optional(),
    scheduling: podScheduling.optional(),
  },
);
export type RuntimeClass = ObjectOf<typeof runtimeClasses>;

/** Kubernetes' own Lease, which elects the operator's leader. */
export const electionLeases = resource(
  { apiVersion: "coordination.k8s.io/v1", kind: "Lease", plural: "leases", namespaced: true },
  {
    spec: z.object({
      holderIdentity: z.string().optional(),
      leaseDurationSeconds: z.number().optional(),
      leaseTransitions: z.number().optional(),
    }),
  },
);
export type ElectionLease = ObjectOf<typeof electionLeases>;
