// The fields of Kubernetes' kinds that only the doctor reads.
import { z } from "zod";
import { type ObjectOf, resource } from "../../../crds/kubernetes/builtin.ts";
import type { Resource } from "../../../crds/kubernetes/resource.ts";

export function at(apiVersion: string, kind: string, namespaced = false): Omit<Resource<unknown>, "schema"> {
  return { apiVersion, kind, plural: `${kind.toLowerCase()}s`, namespaced };
}

const text = z.string().default("");
const conditions = z.array(z.object({ type: z.string(), status: z.string(), message: text })).nullish();

export const definitionSpec = z.object({
  versions: z.array(z.object({ name: z.string(), served: z.boolean(), schema: z.unknown() })),
});
export const definitions = resource(at("apiextensions.k8s.io/v1", "CustomResourceDefinition"), {
  spec: definitionSpec,
  status: z.object({ conditions }),
});
export type Definition = ObjectOf<typeof definitions>;

export const apiServices = resource(at("apiregistration.k8s.io/v1", "APIService"), {
  status: z.object({ conditions }).prefault({}),
});

export const policyBindings = resource(
  at("admissionregistration.k8s.io/v1", "ValidatingAdmissionPolicyBinding"),
  {},
);

export const deployments = resource(at("apps/v1", "Deployment", true), {
  spec: z.object({ replicas: z.number() }),
});
export const statefulSets = resource(at("apps/v1", "StatefulSet", true), {
  spec: z.object({ replicas: z.number() }),
});
export const daemonSets = resource(at("apps/v1", "DaemonSet", true), {
  status: z.object({ desiredNumberScheduled: z.number() }),
});

const containerState = z.object({ reason: text, message: text }).optional();
export const podStates = resource(at("v1", "Pod", true), {
  status: z.object({
    conditions,
    containerStatuses: z
      .array(
        z.object({
          image: text,
          state: z.object({ waiting: containerState }),
          lastState: z.object({ terminated: containerState }).prefault({}),
        }),
      )
      .default([]),
  }),
});
export type PodState = ObjectOf<typeof podStates>;

export const eventTexts = resource(at("v1", "Event", true), { message: text });
