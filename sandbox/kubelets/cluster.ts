import { existsSync } from "node:fs";
import { mkdir, symlink, writeFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import { messageOf } from "../../core/lib/errors.ts";
import { auditArgs } from "../control-plane/audit.ts";
import { type ControlPlane, startControlPlane } from "../control-plane/control-plane.ts";
import { Kubectl } from "../kubectl.ts";
import { logExcerpt } from "../process/logs.ts";
import { answersOk } from "../process/probe.ts";
import { Server } from "../process/server.ts";
import type { ToolName } from "../tools/catalog.ts";
import { findTool } from "../tools/find.ts";
import { OPERATOR_ACCOUNT } from "../tutti/manifests.ts";
import { until } from "../wait.ts";
import { createCgroups } from "./cgroups.ts";
import { BUSYBOX_SPEC, buildImage } from "./image.ts";
import { BRIDGE_ADDRESS, createBridge, type NodeNetwork, nodeNetwork, plugIn } from "./network.ts";
import { KubeletNode } from "./node.ts";
import { PROXY_HEALTH_PORT, writeNodeConfig } from "./node-config.ts";
import { requireNodePrograms } from "./requirements.ts";
import { prepareVolumes } from "./volumes.ts";

export interface KubeletCluster {
  controlPlane: ControlPlane;
  nodes: KubeletNode[];
}

const NODE_TOOLS: ToolName[] = ["containerd", "containerd-shim-runc-v2", "ctr", "kubelet", "kube-proxy"];
/** Get these before entering the network namespace, from which nothing can be downloaded. */
export const KUBELET_TOOLS: ToolName[] = [...NODE_TOOLS, "coredns"];
const NODES = [nodeNetwork(0), nodeNetwork(1)];
const ISOLATE = [
  "--net",
  "--mount",
  "--uts",
  "--ipc",
  "--cgroup",
  "--pid",
  "--fork",
  "--kill-child",
  "--mount-proc",
];

/**
 * Starts a control plane, DNS and two real nodes, which last until `resources` is disposed of. Needs root, and a new
 * network namespace, which it takes over.
 */
export async function startKubeletCluster(
  dir: string,
  resources: AsyncDisposableStack,
): Promise<KubeletCluster> {
  await requireNodePrograms();
  await createBridge(NODES);
  const apiServerArgs = await auditArgs(dir, OPERATOR_ACCOUNT.namespace);
  const controlPlane = await startControlPlane({ dir, apiServerArgs, nodeNetworkAddress: BRIDGE_ADDRESS });
  resources.defer(controlPlane.stop);
  const busybox = await buildImage(BUSYBOX_SPEC, dir);
  await startDns(dir, controlPlane, resources);
  const nodes: KubeletNode[] = [];
  for (const network of NODES)
    nodes.push(await bootNode(join(dir, network.name), network, controlPlane, resources));
  const kubectl = new Kubectl(controlPlane.kubeconfig);
  await kubectl.apply(...prepareVolumes(nodes));
  await Promise.all(nodes.map((node) => becomeReady(node, busybox, kubectl)));
  return { controlPlane, nodes };
}

async function startDns(
  dir: string,
  { kubeconfig }: ControlPlane,
  resources: AsyncDisposableStack,
): Promise<void> {
  const config = join(dir, "Corefile");
  const records = `kubernetes cluster.local {\nkubeconfig ${JSON.stringify(kubeconfig)}\nttl 1\n}`;
  await writeFile(config, `.:53 {\nbind ${BRIDGE_ADDRESS}\n${records}\n}\n`);
  const server = new Server({
    name: "coredns",
    command: await findTool("coredns"),
    args: ["-conf", config],
    logFile: join(dir, "coredns.log"),
    isReady: (): boolean => server.tail().includes("CoreDNS-"),
  });
  resources.defer(() => server.kill());
  await server.start();
}

async function bootNode(
  dir: string,
  network: NodeNetwork,
  controlPlane: ControlPlane,
  resources: AsyncDisposableStack,
): Promise<KubeletNode> {
  const { name, address } = network;
  await writeNodeConfig(dir, network, controlPlane);
  await mkdir(join(dir, "bin"));
  for (const tool of NODE_TOOLS) await symlink(await findTool(tool), join(dir, "bin", tool));
  const cgroups = createCgroups();
  resources.defer(cgroups.remove);
  const routes = NODES.filter((other) => other !== network).map(
    (other) => `${other.podRange}=${other.address}`,
  );
  const init = [
    join(import.meta.dirname, "node.sh"),
    dir,
    name,
    `${address}/24`,
    BRIDGE_ADDRESS,
    routes.join(" "),
  ];
  const server = new Server({
    name,
    command: "sh",
    args: [...cgroups.enterArgs, "unshare", ...ISOLATE, "sh", ...init],
    env: { PATH: `${join(dir, "bin")}${delimiter}${process.env.PATH}` },
    logFile: `${dir}.log`,
    isReady: () => existsSync(join(dir, "isolated")),
  });
  resources.defer(() => server.kill());
  await server.start();
  const pid = Number(server.pid);
  await plugIn(network, pid);
  return new KubeletNode({ name, address, dir, pid });
}

async function becomeReady(node: KubeletNode, busybox: string, kubectl: Kubectl): Promise<void> {
  try {
    await node.startKubelet();
    await node.loadImage(busybox);
    await until("kube-proxy", answersOk(`http://${node.address}:${PROXY_HEALTH_PORT}/healthz`));
    const state = '{.status.conditions[?(@.type=="Ready")].status}{.spec.taints}';
    const isReady = async (): Promise<boolean> =>
      (await kubectl.run(["get", "node", node.name, `--output=jsonpath=${state}`])) === "True";
    await until("it to be Ready and free of taints", isReady);
  } catch (error) {
    const logs = [`${node.dir}.log`, ...node.logFiles()].map((file) => logExcerpt(file));
    throw new Error([`${node.name} did not start. ${messageOf(error)}`, ...logs].join("\n"));
  }
}
