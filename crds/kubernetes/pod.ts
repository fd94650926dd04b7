import { z } from "zod";
import { objectMeta, type Resource } from "./resource.ts";
import { nodeSelector, podScheduling } from "./selectors.ts";

/** People write `cpu: 2` as often as `cpu: "2"`. */
export const resourceList = z.record(z.string(), z.union([z.string(), z.number()]));
export type ResourceList = z.infer<typeof resourceList>;

const resources = z.object({ requests: resourceList.nullish(), limits: resourceList.nullish() });

const container = z.object({
  name: z.string(),
  resources: resources.optional(),
  restartPolicy: z.string().optional(),
  ports: z
    .array(
      z.object({
        containerPort: z.number(),
        hostPort: z.number().optional(),
        hostIP: z.string().optional(),
        protocol: z.string().optional(),
      }),
    )
    .optional(),
});
export type Container = z.infer<typeof container>;

/** What a pod takes up on its node. */
const podFootprint = z.object({
  containers: z.array(container),
  initContainers: z.array(container).optional(),
  resources: resources.optional(),
  overhead: resourceList.optional(),
  hostNetwork: z.boolean().optional(),
});
export type PodFootprint = z.infer<typeof podFootprint>;

const variable = z.object({ name: z.string(), value: z.string().optional() });

const templateContainer = container.extend({ env: z.array(variable).optional() });

const schedulingFields = podFootprint.extend({
  containers: z.array(templateContainer),
  initContainers: z.array(templateContainer).optional(),
  ...podScheduling.shape,
  schedulingGates: z.array(z.unknown()).optional(),
  runtimeClassName: z.string().optional(),
  terminationGracePeriodSeconds: z.number().optional(),
  affinity: z
    .object({
      nodeAffinity: z
        .object({ requiredDuringSchedulingIgnoredDuringExecution: nodeSelector.optional() })
        .optional(),
    })
    .optional(),
  volumes: z
    .array(
      z.object({ name: z.string(), persistentVolumeClaim: z.object({ claimName: z.string() }).optional() }),
    )
    .optional(),
});

/** An empty key in YAML is a null, which Kubernetes reads as absent. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (typeof value !== "object" || value === null) return value;
  return Object.fromEntries(
    Object.entries(value).flatMap(([key, field]) => (field === null ? [] : [[key, withoutNulls(field)]])),
  );
}

/** All of a pod template's spec that bears on where the pod can go. */
export const schedulingSpec = z.preprocess(withoutNulls, schedulingFields);
export type SchedulingSpec = z.infer<typeof schedulingSpec>;

const explanation = { reason: z.string().optional(), message: z.string().optional() };

const containerStatus = z.object({
  name: z.string(),
  state: z
    .object({
      waiting: z.object(explanation).optional(),
      terminated: z.object({ exitCode: z.number(), ...explanation }).optional(),
    })
    .optional(),
  allocatedResources: resourceList.optional(),
  resources: resources.optional(),
});
export type ContainerStatus = z.infer<typeof containerStatus>;

const pod = z.object({
  metadata: objectMeta,
  spec: podFootprint.extend({
    nodeName: z.string().optional(),
    activeDeadlineSeconds: z.number().optional(),
    volumes: z
      .array(z.object({ persistentVolumeClaim: z.object({ claimName: z.string() }).optional() }))
      .transform((all) => all.filter(({ persistentVolumeClaim }) => persistentVolumeClaim))
      .optional(),
    terminationGracePeriodSeconds: z.number().optional(),
  }),
  status: z
    .object({
      phase: z.string().optional(),
      ...explanation,
      conditions: z
        .array(
          z.object({
            type: z.string(),
            status: z.string(),
            lastTransitionTime: z.string().nullish(),
            ...explanation,
          }),
        )
        .optional(),
      allocatedResources: resourceList.optional(),
      resources: resources.optional(),
      containerStatuses: z.array(containerStatus).optional(),
      initContainerStatuses: z.array(containerStatus).optional(),
    })
    .default({}),
});
export type Pod = z.infer<typeof pod>;

export const pods: Resource<Pod> = {
  apiVersion: "v1",
  kind: "Pod",
  plural: "pods",
  namespaced: true,
  schema: pod,
};

/** Whether a pod's containers have all ended for good, so that it takes up no room. */
export function podEnded({ status }: Pod): boolean {
  return status.phase === "Succeeded" || status.phase === "Failed";
}
