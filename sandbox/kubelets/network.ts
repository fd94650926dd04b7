import { networkInterfaces } from "node:os";
import { SERVICE_RANGE } from "../control-plane/control-plane.ts";
import { run } from "../process/run.ts";

/** Where the control plane and DNS listen. */
export const BRIDGE_ADDRESS = "10.88.0.1";
export const POD_RANGE = "10.244.0.0/16";
const BRIDGE = "nodes";

export interface NodeNetwork {
  name: string;
  address: string;
  podRange: string;
}

export function nodeNetwork(index: number): NodeNetwork {
  return { name: `node-${index}`, address: `10.88.0.${10 + index}`, podRange: `10.244.${index}.0/24` };
}

/** Makes the bridge that joins the nodes, and routes to their pods and Services. */
export async function createBridge(nodes: NodeNetwork[]): Promise<void> {
  if (Object.keys(networkInterfaces()).length > 0) {
    throw new Error("Real kubelets start only in a new network namespace: run this under `unshare --net`");
  }
  await ip([
    "link set lo up",
    // Without an address of its own a bridge borrows one of its ports', which changes as nodes join.
    `link add ${BRIDGE} address 02:00:00:00:00:01 type bridge`,
    `address add ${BRIDGE_ADDRESS}/24 dev ${BRIDGE}`,
    `link set ${BRIDGE} up`,
    ...nodes.map(({ podRange, address }) => `route add ${podRange} via ${address}`),
    `route add ${SERVICE_RANGE} via ${nodeNetwork(0).address}`,
  ]);
}

/** Joins the network namespace of a process to the bridge, where the cable shows as eth0. */
export async function plugIn({ name }: NodeNetwork, pid: number): Promise<void> {
  await ip([
    `link add ${name} type veth peer name eth0 netns ${pid}`,
    `link set ${name} master ${BRIDGE} up`,
  ]);
}

async function ip(commands: string[]): Promise<void> {
  await run("ip", ["-batch", "-"], { input: `${commands.join("\n")}\n` });
}
