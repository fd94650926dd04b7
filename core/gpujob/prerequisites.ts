// What must exist, or must not, before a job's pods can be made and can start.
import {
  configMaps,
  priorityClasses,
  runtimeClasses,
  serviceAccounts,
  services,
} from "../../crds/kubernetes/builtin.ts";
import { controllerOf, type KubeObject, type Resource } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs } from "../../crds/schemas/gpujob.ts";
import type { Cause } from "./assess.ts";
import type { Find, References } from "./references.ts";

export function missing({ kind }: Pick<Resource<unknown>, "kind">, name: string, reason: string): Cause {
  return { reason, message: `waits for the ${kind} ${name} to exist` };
}

export function nameTaken(kind: string, name: string): Cause {
  return {
    reason: "NameTaken",
    message: `the ${kind} ${name} is not this job's: delete it, or rename the job`,
  };
}

/** The first of them that is not as it must be. Volumes and devices have rules of their own. */
export function unmetPrerequisite(
  { metadata }: GpuJob,
  references: References,
  find: Find,
): Cause | undefined {
  const service = find(services, metadata.name);
  if (service && controllerOf(service)?.kind !== gpuJobs.kind) return nameTaken("Service", metadata.name);
  const named: [Resource<KubeObject>, string | undefined, string][] = [
    [runtimeClasses, references.runtimeClass, "RuntimeClassMissing"],
    [priorityClasses, references.priorityClass, "PriorityClassMissing"],
    [serviceAccounts, references.serviceAccount, "ServiceAccountMissing"],
  ];
  for (const [resource, name, reason] of named)
    if (name && !find(resource, name)) return missing(resource, name, reason);
  for (const { name, keys } of references.configMaps) {
    const found = find(configMaps, name);
    if (!found) return missing(configMaps, name, "ConfigMapMissing");
    const key = keys.find((each) => !found.data?.includes(each) && !found.binaryData?.includes(each));
    if (key)
      return {
        reason: "ConfigMapMissing",
        message: `waits for the ConfigMap ${name} to have the key ${key}`,
      };
  }
  return undefined;
}
