import type { KubeClient } from "../../backends/kube/client.ts";
import type { Resource } from "../../crds/kubernetes/resource.ts";
import type { ControlPlane } from "../../sandbox/control-plane/control-plane.ts";
import type { Server } from "../../sandbox/process/server.ts";

export const NAMESPACE = "default";
export const BATCH_LABEL = "bench.tutti.dev/batch";
export const GPUS_PER_WORKER = 4;

export interface BenchContext {
  dir: string;
  controlPlane: ControlPlane;
  kube: KubeClient;
}

/** Workers that each take a node, all in one rack. */
export interface BenchGang {
  name: string;
  /** Goes on each pod, under `BATCH_LABEL`. */
  batch: string;
  /** Where it would fit, for the floor alone. Their number is the gang's size. */
  nodes: string[];
  urgent?: boolean;
}

/** One way to get a gang's pods bound. */
export interface Contender {
  /** What a gang is stored as. */
  resource: Resource<unknown>;
  /** The process whose memory counts. */
  server?: Server | undefined;
  submit(gang: BenchGang): Promise<unknown>;
  stop(): Promise<void>;
}

export function podTemplate(
  { batch }: BenchGang,
  limits: Record<string, string> = {},
): { metadata: object; spec: object } {
  const container = { name: "train", image: "example.com/train:1", resources: { limits } };
  return {
    metadata: { labels: { [BATCH_LABEL]: batch } },
    spec: { restartPolicy: "Never", containers: [container] },
  };
}

export const GPU_LIMITS = { "nvidia.com/gpu": String(GPUS_PER_WORKER) };
