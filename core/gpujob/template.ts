import { z } from "zod";
import { type Container, type SchedulingSpec, schedulingSpec } from "../../crds/kubernetes/pod.ts";
import type { GpuJobSpec } from "../../crds/schemas/gpujob.ts";
import { describeIssues, messageOf } from "../errors.ts";
import { parseQuantity } from "../quantity.ts";

const list = z.array(z.looseObject({})).nullish();

const editableContainer = z.looseObject({
  env: z.array(z.looseObject({ name: z.string() })).nullish(),
  volumeMounts: list,
  resources: z.looseObject({ limits: z.looseObject({}).nullish(), claims: list }).nullish(),
});
export type EditableContainer = z.infer<typeof editableContainer>;

/** The parts of a template's spec that Tutti adds to. All else passes through. */
export const editableSpec = z.looseObject({
  containers: z.array(editableContainer),
  terminationGracePeriodSeconds: z.number().nullish(),
  initContainers: z.array(editableContainer).nullish(),
  tolerations: list,
  volumes: list,
  resourceClaims: list,
  affinity: z
    .looseObject({
      nodeAffinity: z
        .looseObject({
          requiredDuringSchedulingIgnoredDuringExecution: z
            .object({ nodeSelectorTerms: z.array(z.looseObject({ matchFields: list })) })
            .nullish(),
        })
        .nullish(),
    })
    .nullish(),
});
export type EditableSpec = z.infer<typeof editableSpec>;

export const WEKA_CLAIM_PREFIX = "tutti-weka-";

const ROOT = "spec.template.spec";

/** A sound template's bearing on placement, or else its problems, each with its path and its fix. */
export interface TemplateReading {
  spec?: SchedulingSpec;
  problems: string[];
}

/** Checks the parts of a template that the CRD leaves open. */
export function readTemplate({ template }: GpuJobSpec, gpuResource: string): TemplateReading {
  const editable = editableSpec.safeParse(template.spec);
  if (!editable.success) return { problems: [describeIssues(editable.error, ROOT)] };
  const { data: spec, error } = schedulingSpec.safeParse(template.spec);
  if (!spec) return { problems: [describeIssues(error, ROOT)] };
  const problems = problemsOf(spec, gpuResource);
  return problems.length > 0 ? { problems } : { spec, problems };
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
    ...containers.flatMap((one, index) =>
      resourceProblems(`${ROOT}.containers[${index}]`, one.resources, gpuResource),
    ),
    ...initContainers.flatMap((one, index) =>
      resourceProblems(`${ROOT}.initContainers[${index}]`, one.resources, gpuResource),
    ),
    ...resourceProblems(ROOT, resources, gpuResource),
  ];
}

function resourceProblems(path: string, resources: Container["resources"], gpuResource: string): string[] {
  return (["requests", "limits"] as const).flatMap((part) =>
    Object.entries(resources?.[part] ?? {}).flatMap(([name, quantity]) => {
      const field = `${path}.resources.${part}[${name}]`;
      if (name === gpuResource) return [`${field}: ask for GPUs with spec.gpusPerWorker instead`];
      try {
        parseQuantity(quantity);
        return [];
      } catch (error) {
        return [`${field}: ${messageOf(error)}`];
      }
    }),
  );
}
