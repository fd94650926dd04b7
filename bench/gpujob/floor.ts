import { pods } from "../../crds/kubernetes/pod.ts";
import {
  type BenchContext,
  type BenchGang,
  type Contender,
  GPU_LIMITS,
  NAMESPACE,
  podTemplate,
} from "./contender.ts";

/** No controller at all: the pods are created already pinned, and kube-scheduler binds them. */
export async function startFloor({ kube }: BenchContext): Promise<Contender> {
  const create = (gang: BenchGang, node: string, rank: number): Promise<unknown> => {
    const { metadata, spec } = podTemplate(gang, GPU_LIMITS);
    const nodeSelectorTerms = [{ matchFields: [{ key: "metadata.name", operator: "In", values: [node] }] }];
    const affinity = {
      nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
    };
    return kube.create(pods, {
      metadata: { ...metadata, name: `${gang.name}-${rank}`, namespace: NAMESPACE },
      spec: { ...spec, affinity },
    });
  };
  return {
    resource: pods,
    submit: (gang) => Promise.all(gang.nodes.map((node, rank) => create(gang, node, rank))),
    stop: async () => {},
  };
}
