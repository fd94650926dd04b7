import { z } from "zod";
import {
  type Container,
  resourceList,
  type SchedulingSpec,
  schedulingSpec,
  withoutNulls,
} from "../../crds/kubernetes/pod.ts";
import type { GpuJobSpec } from "../../crds/schemas/gpujob.ts";
import { describeIssues, messageOf } from "../lib/errors.ts";
import { parseQuantity } from "../lib/quantity.ts";
import { containerGpus, gpuMismatch } from "./container-gpus.ts";
import { type References, references } from "./references.ts";

const list = z.array(z.looseObject({})).nullish();

const amounts = z.preprocess(withoutNulls, resourceList.nullish()).optional();

const editableContainer = z.looseObject({
  name: z.string(),
  restartPolicy: z.string().nullish(),
  ports: list,
  env: z.array(z.looseObject({ name: z.string() })).nullish(),
  volumeMounts: list,
  resources: z.looseObject({ limits: amounts, requests: amounts, claims: list }).nullish(),
});
export type EditableContainer = z.infer<typeof editableContainer>;

/** The parts of a template's spec that Tutti adds to. All else passes through. */
export const editableSpec = z.looseObject({
  containers: z.array(editableContainer),
  hostNetwork: z.boolean().nullish(),
  dnsPolicy: z.string().nullish(),
  terminationGracePeriodSeconds: z.number().nullish(),
  initContainers: z.array(editableContainer).nullish(),
  nodeSelector: z.looseObject({}).nullish(),
  tolerations: list,
  volumes: list,
  resourceClaims: list,
  affinity: z
    .looseObject({
      nodeAffinity: z
        .looseObject({
          requiredDuringSchedulingIgnoredDuringExecution: z
            .object({
              nodeSelectorTerms: z.array(z.looseObject({ matchFields: list, matchExpressions: list })),
            })
            .nullish(),
        })
        .nullish(),
    })
    .nullish(),
});
export type EditableSpec = z.infer<typeof editableSpec>;

export const WEKA_CLAIM_PREFIX = "tutti-weka-";

const ROOT = "spec.template.spec";

export interface SoundTemplate {
  spec: SchedulingSpec;
  references: References;
}

/** A sound template's bearing on placement, or else its problems, each with its path and its fix. */
export interface TemplateReading {
  template?: SoundTemplate;
  problems: string[];
}

/** Checks the parts of a template that the CRD leaves open. */
export function readTemplate({ template, gpusPerWorker }: GpuJobSpec, gpuResource: string): TemplateReading {
  const editable = editableSpec.safeParse(template.spec);
  if (!editable.success) return { problems: [describeIssues(editable.error, ROOT)] };
  const { data: spec, error } = schedulingSpec.safeParse(template.spec);
  if (!spec) return { problems: [describeIssues(error, ROOT)] };
  const problems = problemsOf(spec, gpuResource);
  if (problems.length > 0) return { problems };
  const mismatch = gpuMismatch(containerGpus(spec, gpusPerWorker, gpuResource), gpusPerWorker);
  if (mismatch) return { problems: [`spec.gpusPerWorker: ${mismatch}`] };
  const named = references.safeParse(template.spec);
  if (!named.success) return { problems: [describeIssues(named.error, ROOT)] };
  return { template: { spec, references: named.data }, problems };
}

function problemsOf(spec: SchedulingSpec, gpuResource: string): string[] {
  const { containers, initContainers = [], resources, schedulingGates = [], volumes = [] } = spec;
  return [
    ...(schedulingGates.length > 0
      ? [`${ROOT}.schedulingGates: a gated pod would hold its GPUs idle; use spec.suspend`]
      : []),
    ...volumes.flatMap(({ persistentVolumeClaim }, index) =>
      persistentVolumeClaim?.claimName.startsWith(WEKA_CLAIM_PREFIX)
        ? [`${ROOT}.volumes[${index}]: that claim is another job's; use spec.weka`]
        : [],
    ),
    ...containers.flatMap((one, index) => resourceProblems(`${ROOT}.containers[${index}]`, one.resources)),
    ...initContainers.flatMap((one, index) =>
      resourceProblems(`${ROOT}.initContainers[${index}]`, one.resources),
    ),
    ...resourceProblems(ROOT, resources),
    ...(gpuResource in { ...resources?.limits, ...resources?.requests }
      ? [`${ROOT}.resources: ask for ${gpuResource} in the container that uses it`]
      : []),
  ];
}

function resourceProblems(path: string, resources: Container["resources"]): string[] {
  return (["requests", "limits"] as const).flatMap((part) =>
    Object.entries(resources?.[part] ?? {}).flatMap(([name, quantity]) => {
      const field = `${path}.resources.${part}[${name}]`;
      try {
        parseQuantity(quantity);
        return [];
      } catch (error) {
        return [`${field}: ${messageOf(error)}`];
      }
    }),
  );
}
