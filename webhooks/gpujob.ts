import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import type { PodSchema } from "../backends/kube/pod-schema.ts";
import { gpusAskedBy } from "../core/gpujob/container-gpus.ts";
import { editableSpec, readTemplate } from "../core/gpujob/template.ts";
import { unappliedJob } from "../core/gpujob/unapplied.ts";
import type { FieldProblem } from "../core/kube/field-shapes.ts";
import { type GpuJob, type GpuJobSpec, gpuJobs, IMMUTABLE_MESSAGE, LEVELS } from "../crds/schemas/gpujob.ts";
import { type Check, defineWebhook } from "./framework/webhook.ts";

export const gpuJobWebhook = defineWebhook({
  kind: gpuJobs,
  operations: ["CREATE", "UPDATE"],
  metadataUpdates: true,
});

export interface SpecRules {
  podSchema: Pick<PodSchema, "problems">;
  gpuResource: string;
}

/** Refuses what no pod could be made from, and any change to the template. */
export function checkSpec(rules: SpecRules): Check<GpuJobSpec> {
  return async ({ object: { spec }, previous, deny, warn }) => {
    if (previous) {
      if (!isDeepStrictEqual(spec.template, previous.spec.template)) deny("spec.template", IMMUTABLE_MESSAGE);
      return;
    }
    const problems = await specProblems(spec, rules);
    for (const { field, message } of problems) deny(field, message);
    if (problems.length === 0)
      for (const slip of [...topologySlips(spec), ...templateSlips(spec), ...gpuSlips(spec, rules)])
        warn(slip);
  };
}

/** Only warns: queues, claims and nodes may come after the job, as they do under GitOps. */
export function warnOfWaits(whyItCannotStart: (job: GpuJob) => string | undefined): Check<GpuJobSpec> {
  return ({ namespace, name, object: { spec }, previous, warn }) => {
    if (previous && previous.spec.queue === spec.queue) return;
    const why = whyItCannotStart(unappliedJob({ namespace, name }, spec));
    if (why) warn(`the job cannot start as things are: ${why}`);
  };
}

export async function specProblems(
  spec: GpuJobSpec,
  { podSchema, gpuResource }: SpecRules,
): Promise<FieldProblem[]> {
  const misshapen = await podSchema.problems(spec.template.spec, "spec.template.spec");
  if (misshapen.length > 0) return misshapen;
  const mountPaths = spec.weka?.map(({ mountPath }) => mountPath) ?? [];
  const names = spec.template.spec.containers.map(({ name }) => name);
  return [
    ...readTemplate(spec, gpuResource).problems.map((problem) => {
      const colon = problem.indexOf(": ");
      return { field: problem.slice(0, colon), message: problem.slice(colon + 2) };
    }),
    ...repeats(mountPaths, (index) => `spec.weka[${index}].mountPath`),
    ...repeats(names, (index) => `spec.template.spec.containers[${index}].name`),
  ];
}

function repeats(values: string[], fieldAt: (index: number) => string): FieldProblem[] {
  return values.flatMap((value, index) =>
    values.indexOf(value) < index
      ? [{ field: fieldAt(index), message: `${JSON.stringify(value)} is used twice` }]
      : [],
  );
}

function topologySlips({ topology: { required, preferred } = {} }: GpuJobSpec): string[] {
  if (!required || !preferred || LEVELS.indexOf(preferred) < LEVELS.indexOf(required)) return [];
  return [
    `spec.topology.preferred has no effect: a gang inside one ${required} is inside one ${preferred} already`,
  ];
}

function gpuSlips({ template }: GpuJobSpec, { gpuResource }: SpecRules): string[] {
  const { containers, resourceClaims } = editableSpec.parse(template.spec);
  const unmarked = containers.every((container) => gpusAskedBy(container, gpuResource) === undefined);
  if (containers.length < 2 || !unmarked || resourceClaims?.length) return [];
  return [
    `the first container, ${containers[0]?.name}, gets the GPUs: to choose another, give it a limit of ${gpuResource}`,
  ];
}

const named = z.array(z.object({ name: z.string().optional() })).nullish();
const podBasics = z.object({
  restartPolicy: z.string().nullish(),
  hostname: z.string().nullish(),
  subdomain: z.string().nullish(),
  schedulerName: z.string().nullish(),
  volumes: named,
  containers: z.array(z.object({ image: z.string().nullish(), volumeMounts: named })),
});

/** Kubernetes would refuse such a pod, unless another webhook completes it. */
function* templateSlips({ template }: GpuJobSpec): Generator<string> {
  const pod = podBasics.safeParse(template.spec).data;
  if (!pod) return;
  if (pod.restartPolicy && pod.restartPolicy !== "Never") {
    yield "spec.template.spec.restartPolicy is ignored: a failed worker restarts the whole gang, up to spec.maxRestarts";
  }
  for (const field of ["hostname", "subdomain"] as const) {
    if (pod[field]) yield `spec.template.spec.${field} is ignored: each worker is <job>-<rank>.<job> in DNS`;
  }
  if (pod.schedulerName && pod.schedulerName !== "default-scheduler") {
    yield `spec.template.spec.schedulerName: Tutti chooses the nodes, and ${pod.schedulerName} must then bind the pods; drop the field unless it runs here`;
  }
  const volumes = new Set(pod.volumes?.map(({ name }) => name));
  for (const [index, { image, volumeMounts }] of pod.containers.entries()) {
    const container = `spec.template.spec.containers[${index}]`;
    if (!image) yield `${container} has no image`;
    const stray = volumeMounts?.find(({ name }) => !volumes.has(name));
    if (stray)
      yield `${container} mounts the volume ${JSON.stringify(stray.name)}, which the template does not have`;
  }
}
