import { join } from "node:path";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { startTutti } from "../../sandbox/tutti/tutti.ts";
import { bundle } from "../../scripts/bundle.ts";
import { type BenchContext, type Contender, GPUS_PER_WORKER, NAMESPACE, podTemplate } from "./contender.ts";

/** The whole operator as the image has it, with its webhooks, NATS and etcd. */
export async function startOperator(
  { dir, controlPlane, kube }: BenchContext,
  nodeFlags: string[],
): Promise<Contender> {
  const { operator } = await bundle(join(dir, "image"));
  const { kubeconfig, token: adminToken } = controlPlane;
  const tutti = await startTutti({
    dir,
    kubeconfig,
    adminToken,
    hasCrds: true,
    entry: [...nodeFlags, operator],
  });
  const server = tutti.operators[0]?.server;
  return {
    resource: gpuJobs,
    server,
    submit: (gang) =>
      kube.create(gpuJobs, {
        metadata: { name: gang.name, namespace: NAMESPACE },
        spec: {
          workers: gang.nodes.length,
          gpusPerWorker: GPUS_PER_WORKER,
          priority: gang.urgent ? 1 : 0,
          topology: { required: "nvlink-domain" },
          template: podTemplate(gang),
        },
      }),
    stop: async () => {
      // Gently, so that it can write a profile.
      if (nodeFlags.length > 0) await server?.stop(30_000);
      await tutti.stop();
    },
  };
}
