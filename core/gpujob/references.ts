// The other objects that a pod template names.
import { z } from "zod";
import { resourceList, withoutNulls } from "../../crds/kubernetes/pod.ts";
import type { KubeObject, Resource } from "../../crds/kubernetes/resource.ts";

/** Looks an object up in the job's namespace, or in the cluster if its kind has none. */
export type Find = <T extends KubeObject>(resource: Resource<T>, name: string) => T | undefined;

/** This driver makes Secrets from an outside store, and only once a pod has mounted its volume. */
const SECRETS_STORE = "secrets-store.csi.k8s.io";

const source = z
  .object({
    name: z.string().optional(),
    secretName: z.string().optional(),
    optional: z.boolean().optional(),
    key: z.string().optional(),
    items: z.array(z.object({ key: z.string().optional() })).default([]),
  })
  .optional();
type Source = z.infer<typeof source>;

const sources = z.object({ configMap: source, secret: source });

const claimSpec = z.object({
  storageClassName: z.string().optional(),
  resources: z.object({ requests: resourceList.optional() }).optional(),
});

const volume = sources.extend({
  name: z.string().optional(),
  projected: z.object({ sources: z.array(sources).default([]) }).optional(),
  csi: z.object({ driver: z.string().optional(), nodePublishSecretRef: source }).optional(),
  persistentVolumeClaim: z.object({ claimName: z.string() }).optional(),
  ephemeral: z.object({ volumeClaimTemplate: z.object({ spec: claimSpec }).optional() }).optional(),
});

const container = z.object({
  volumeMounts: z.array(z.object({ name: z.string().optional() })).default([]),
  env: z
    .array(z.object({ valueFrom: z.object({ configMapKeyRef: source, secretKeyRef: source }).optional() }))
    .default([]),
  envFrom: z.array(z.object({ configMapRef: source, secretRef: source })).default([]),
});

const affinityTerm = z.object({
  namespaces: z.array(z.string()).optional(),
  namespaceSelector: z.unknown().optional(),
});
const preferences = z
  .object({
    preferredDuringSchedulingIgnoredDuringExecution: z
      .array(z.object({ podAffinityTerm: affinityTerm.optional() }))
      .default([]),
  })
  .optional();

const namingSpec = z.object({
  containers: z.array(container),
  initContainers: z.array(container).default([]),
  volumes: z.array(volume).default([]),
  resourceClaims: z
    .array(
      z.object({
        resourceClaimName: z.string().optional(),
        resourceClaimTemplateName: z.string().optional(),
      }),
    )
    .default([]),
  serviceAccountName: z.string().optional(),
  serviceAccount: z.string().optional(),
  priorityClassName: z.string().optional(),
  runtimeClassName: z.string().optional(),
  activeDeadlineSeconds: z.number().optional(),
  affinity: z.object({ podAffinity: preferences, podAntiAffinity: preferences }).optional(),
});

/** Without what the template marks `optional`. */
export interface References {
  configMaps: { name: string; keys: string[] }[];
  secrets: string[];
  volumeClaims: string[];
  /** Each worker gets a claim of its own for these. */
  ephemeralClaims: z.infer<typeof claimSpec>[];
  resourceClaims: string[];
  resourceClaimTemplates: string[];
  serviceAccount: string | undefined;
  priorityClass: string | undefined;
  runtimeClass: string | undefined;
  /** These two decide, with the priority class, which scoped ResourceQuotas apply. */
  terminating: boolean;
  crossNamespaceAffinity: boolean;
}

export const references: z.ZodType<References> = z.preprocess(withoutNulls, namingSpec).transform((spec) => {
  const containers = [...spec.containers, ...spec.initContainers];
  // The kubelet sets up no volume that nothing mounts.
  const mounted = new Set(containers.flatMap(({ volumeMounts }) => volumeMounts.map(({ name }) => name)));
  const volumes = spec.volumes.filter(({ name }) => mounted.has(name));
  const files = volumes.flatMap((each) => [each, ...(each.projected?.sources ?? [])]);
  const variables = containers.flatMap(({ env }) => env.map(({ valueFrom }) => valueFrom));
  const imports = containers.flatMap(({ envFrom }) => envFrom);
  const named = [
    ...files.map(({ secret }) => secret),
    ...variables.map((from) => from?.secretKeyRef),
    ...imports.map(({ secretRef }) => secretRef),
  ];
  const synced = volumes.some(({ csi }) => csi?.driver === SECRETS_STORE);
  const secrets = required([
    ...(synced ? [] : named),
    ...volumes.map(({ csi }) => csi?.nodePublishSecretRef),
  ]);
  const terms = [spec.affinity?.podAffinity, spec.affinity?.podAntiAffinity].flatMap(
    (each) => each?.preferredDuringSchedulingIgnoredDuringExecution ?? [],
  );
  return {
    configMaps: required([
      ...files.map(({ configMap }) => configMap),
      ...variables.map((from) => from?.configMapKeyRef),
      ...imports.map(({ configMapRef }) => configMapRef),
    ]),
    secrets: [...new Set(secrets.map(({ name }) => name))],
    volumeClaims: spec.volumes.flatMap(({ persistentVolumeClaim }) => persistentVolumeClaim?.claimName || []),
    ephemeralClaims: spec.volumes.flatMap(({ ephemeral }) => ephemeral?.volumeClaimTemplate?.spec ?? []),
    resourceClaims: spec.resourceClaims.flatMap(({ resourceClaimName }) => resourceClaimName || []),
    resourceClaimTemplates: spec.resourceClaims.flatMap((each) => each.resourceClaimTemplateName || []),
    serviceAccount: spec.serviceAccountName || spec.serviceAccount,
    priorityClass: spec.priorityClassName,
    runtimeClass: spec.runtimeClassName,
    terminating: spec.activeDeadlineSeconds !== undefined,
    crossNamespaceAffinity: terms.some(
      ({ podAffinityTerm: term }) => term?.namespaces?.length || term?.namespaceSelector,
    ),
  };
});

function required(all: Source[]): { name: string; keys: string[] }[] {
  return all.flatMap((each) => {
    const name = each?.secretName ?? each?.name;
    if (!each || !name || each.optional) return [];
    return [{ name, keys: [each, ...each.items].flatMap(({ key }) => key || []) }];
  });
}
