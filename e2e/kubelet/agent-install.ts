import { dirname } from "node:path";
import type { TypedManifest } from "../../sandbox/tutti/installer.ts";
import { bundle } from "../../scripts/bundle.ts";
import { WEKA_FS_TYPE } from "../agent/support/weka.ts";
import type { KubeletTestCluster } from "../support/kubelets.ts";
import { scratchDir } from "../support/scratch.ts";

/** Holds the bundled agent, and agent-worker.js as /worker.mjs. */
export const IMAGE = "sandbox.tutti.dev/agent-test:1";

const RBAC = "rbac.authorization.k8s.io";
const HOST_FOLDERS = {
  plugins: "/var/lib/kubelet/device-plugins",
  resources: "/var/lib/kubelet/pod-resources",
  state: "/var/lib/tutti-agent",
};

export async function loadImage(cluster: KubeletTestCluster): Promise<void> {
  const { agent } = await bundle(scratchDir());
  const files = { "/app": dirname(dirname(agent)), "/worker.mjs": `${import.meta.dirname}/agent-worker.js` };
  await cluster.loadImage({ name: IMAGE, base: ["node"], files });
}

/** The agent alone, with the least rights and mounts that it claims to need. */
export function agentManifests(namespace: string): TypedManifest[] {
  const name = "agent";
  const labels = { app: name };
  const folders = Object.entries(HOST_FOLDERS);
  const container = {
    name,
    image: IMAGE,
    command: ["node", "/app/agent/main.js", "--host-root=/host", `--weka-fs-type=${WEKA_FS_TYPE}`],
    args: ["--interval=1s", "--weka-timeout=3s"],
    env: [{ name: "TUTTI_NODE_NAME", valueFrom: { fieldRef: { fieldPath: "spec.nodeName" } } }],
    securityContext: { privileged: true, readOnlyRootFilesystem: true },
    volumeMounts: [
      { name: "host", mountPath: "/host", readOnly: true, mountPropagation: "HostToContainer" },
      ...folders.map(([volume, mountPath]) => ({ name: volume, mountPath })),
    ],
  };
  const volumes = [
    { name: "host", hostPath: { path: "/" } },
    ...folders.map(([volume, path]) => ({ name: volume, hostPath: { path, type: "DirectoryOrCreate" } })),
  ];
  return [
    {
      apiVersion: `${RBAC}/v1`,
      kind: "ClusterRole",
      metadata: { name: namespace },
      rules: [{ apiGroups: [""], resources: ["nodes"], verbs: ["get", "watch", "patch"] }],
    },
    {
      apiVersion: `${RBAC}/v1`,
      kind: "ClusterRoleBinding",
      metadata: { name: namespace },
      roleRef: { apiGroup: RBAC, kind: "ClusterRole", name: namespace },
      subjects: [{ kind: "ServiceAccount", namespace, name: "default" }],
    },
    {
      apiVersion: "apps/v1",
      kind: "DaemonSet",
      metadata: { namespace, name },
      spec: {
        selector: { matchLabels: labels },
        template: { metadata: { labels }, spec: { containers: [container], volumes } },
      },
    },
  ];
}
