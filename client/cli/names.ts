import { KubeClient } from "../../backends/kube/client.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import type { KubeObject, Resource } from "../../crds/kubernetes/resource.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { type GlobalOptions, namespaceOf } from "./kube.ts";

const LOOKUP_MS = 2000;

/** For completion. */
export async function namesOf(kind: "namespaces" | "jobs", flags: GlobalOptions): Promise<string[]> {
  const resource: Resource<KubeObject> = kind === "jobs" ? gpuJobs : namespaces;
  const kube = await KubeClient.connect(flags);
  try {
    const objects = await kube
      .with({ deadlineMs: LOOKUP_MS })
      .list(resource, { namespace: namespaceOf(flags, kube) });
    return objects.map(({ metadata }) => metadata.name);
  } finally {
    await kube.close();
  }
}
