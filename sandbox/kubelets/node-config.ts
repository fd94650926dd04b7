import { copyFile, mkdir, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { stringify } from "yaml";
import type { ControlPlane } from "../control-plane/control-plane.ts";
import { findProgram } from "../tools/system.ts";
import { BUSYBOX_IMAGE } from "./image.ts";
import { BRIDGE_ADDRESS, type NodeNetwork, POD_RANGE } from "./network.ts";

export const KUBELET_HEALTH_PORT = 10_248;
export const PROXY_HEALTH_PORT = 10_256;

/** Writes the files that node.sh gives to containerd, the kubelet and kube-proxy. */
export async function writeNodeConfig(dir: string, node: NodeNetwork, plane: ControlPlane): Promise<void> {
  const { name, podRange } = node;
  await mkdir(join(dir, "cni"), { recursive: true });
  const identity = { user: `system:node:${name}`, groups: ["system:nodes"] };
  await copyFile(await plane.kubeconfigFor(name, identity), join(dir, "kubelet.kubeconfig"));
  const proxyKubeconfig = await plane.kubeconfigFor(`${name}-proxy`, { user: "system:kube-proxy" });
  const ipam = { type: "host-local", ranges: [[{ subnet: podRange }]], routes: [{ dst: "0.0.0.0/0" }] };
  const cni = { cniVersion: "1.0.0", name: "pods", plugins: [{ type: "ptp", ipam }] };
  await writeFile(join(dir, "cni", "pods.conflist"), JSON.stringify(cni));
  await writeFile(join(dir, "containerd.toml"), containerdConfig(dir, dirname(await findProgram("ptp"))));
  await writeFile(join(dir, "kubelet.yaml"), stringify(await kubeletConfig(node, plane)));
  await writeFile(join(dir, "kube-proxy.yaml"), stringify(proxyConfig(proxyKubeconfig)));
}

function containerdConfig(dir: string, cniFolder: string): string {
  return `version = 3
imports = []
disabled_plugins = ["io.containerd.nri.v1.nri", "io.containerd.internal.v1.opt"]

[plugins."io.containerd.cri.v1.images".pinned_images]
sandbox = "${BUSYBOX_IMAGE}"

[plugins."io.containerd.cri.v1.runtime"]
restrict_oom_score_adj = true
disable_apparmor = true

[plugins."io.containerd.cri.v1.runtime".cni]
bin_dirs = ${JSON.stringify([cniFolder])}
conf_dir = ${JSON.stringify(join(dir, "cni"))}
`;
}

async function kubeletConfig({ name, address }: NodeNetwork, { authority }: ControlPlane): Promise<object> {
  const serving = await authority.issue(`${name}-serving`, { user: name, hosts: [name, address] });
  return {
    apiVersion: "kubelet.config.k8s.io/v1beta1",
    kind: "KubeletConfiguration",
    authentication: { x509: { clientCAFile: authority.files.cert } },
    tlsCertFile: serving.cert,
    tlsPrivateKeyFile: serving.key,
    healthzBindAddress: address,
    healthzPort: KUBELET_HEALTH_PORT,
    clusterDNS: [BRIDGE_ADDRESS],
    clusterDomain: "cluster.local",
    resolvConf: "",
    volumePluginDir: "/var/lib/kubelet/volume-plugins",
    makeIPTablesUtilChains: false,
    // A device plugin's resources reach the Node only this often.
    nodeStatusUpdateFrequency: "1s",
    // Or a container that a test kills twice would stay down for ten seconds.
    crashLoopBackOff: { maxContainerRestartPeriod: "1s" },
    // The node shares the host's disk and memory, and must not manage or judge them.
    failCgroupV1: false,
    failSwapOn: false,
    cgroupsPerQOS: false,
    enforceNodeAllocatable: [],
    imageGCHighThresholdPercent: 100,
    evictionHard: { "nodefs.available": "0%", "nodefs.inodesFree": "0%", "imagefs.available": "0%" },
  };
}

function proxyConfig(kubeconfig: string): object {
  return {
    apiVersion: "kubeproxy.config.k8s.io/v1alpha1",
    kind: "KubeProxyConfiguration",
    clientConnection: { kubeconfig },
    mode: "nftables",
    // What comes from elsewhere is masqueraded, so that replies return through the node that it entered by.
    clusterCIDR: POD_RANGE,
    nftables: { minSyncPeriod: "100ms" },
    healthzBindAddress: `0.0.0.0:${PROXY_HEALTH_PORT}`,
    // Zeros make it leave the host's connection tracking alone.
    conntrack: { maxPerCore: 0, tcpEstablishedTimeout: "0s", tcpCloseWaitTimeout: "0s" },
  };
}
