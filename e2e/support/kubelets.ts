import { rm } from "node:fs/promises";
import { buildImage, type ImageSpec } from "../../sandbox/kubelets/image.ts";
import { KubeletNode } from "../../sandbox/kubelets/node.ts";
import { kubeletAccess, readAccess } from "./access.ts";
import { connectCluster, type TestCluster } from "./cluster.ts";

export { BUSYBOX_IMAGE } from "../../sandbox/kubelets/image.ts";

export interface KubeletTestCluster
  extends Pick<TestCluster, "dir" | "kubeconfig" | "kube" | "kubectl" | "namespace" | "cli"> {
  nodes: KubeletNode[];
  /** Builds an image, and loads it on every node. */
  loadImage(spec: ImageSpec): Promise<void>;
}

/** The two real nodes that the files in e2e/kubelet/ use in turn. It has no Tutti, and each file leaves it so. */
export async function kubeletCluster(): Promise<KubeletTestCluster> {
  const access = readAccess(kubeletAccess, "e2e/kubelet/");
  const nodes = access.nodes.map((address) => new KubeletNode(address));
  return {
    ...(await connectCluster({ ...access, env: {}, gatewayUrls: [], probeUrls: [] })),
    nodes,
    async loadImage(spec) {
      const file = await buildImage(spec, access.dir);
      await Promise.all(nodes.map((node) => node.loadImage(file)));
      await rm(file);
    },
  };
}
