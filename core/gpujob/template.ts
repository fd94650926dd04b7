import { z } from "zod";
import { type Container, schedulingSpec } from "../../crds/kubernetes/pod.ts";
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

/** What is wrong with the parts of a template that the CRD leaves open, each with its path and its fix. */
export function templateProblems({ template }: GpuJobSpec, gpuResource: string): string[] {
  const editable = editableSpec.safeParse(template.spec);
  if (!editable.success) return [describeIssues(editable.error, ROOT)];
  const parsed = schedulingSpec.safeParse(template.spec);
  if (!parsed.success) return [describeIssues(parsed.error, ROOT)];

  const { containers, initContainers = [], resources, schedulingGates = [], volumes = [] } = parsed.data;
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
