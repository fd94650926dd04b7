import type { KubeClient } from "../../backends/kube/client.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { createNodes, fleetNodes, type NodeOptions, readyCondition } from "../../sandbox/fleet/nodes.ts";
import { parseFleet } from "../../sandbox/fleet/spec.ts";
import { TEST_LABEL, uniqueName } from "./names.ts";

/** Simulated nodes that only one test's pods select and tolerate. */
export interface NodePool {
  /** Begins the names of its nodes, racks and blocks: `<prefix>gb200-0`, `<prefix>rack-0`. */
  prefix: string;
  names: string[];
  /** Spread into a pod's spec, to send it to these nodes. */
  scheduling: { nodeSelector: Record<string, string>; tolerations: object[] };
  /** Adds nodes to the pool, under a longer prefix, and returns their names. */
  add(fleet: string, options?: NodeOptions): Promise<string[]>;
  /** While a node is not Ready, its pods neither start nor finish terminating. */
  setReady(node: string, status: "True" | "False" | "Unknown"): Promise<void>;
}

export async function createPool(
  kube: KubeClient,
  fleet: string,
  options: NodeOptions = {},
): Promise<NodePool> {
  const id = uniqueName("pool");
  const taint = { key: TEST_LABEL, value: id, effect: "NoSchedule" };
  const nodeSelector = { [TEST_LABEL]: id };
  const names: string[] = [];

  async function add(
    more: string,
    { prefix, labels, taints = [], ...rest }: NodeOptions = {},
  ): Promise<string[]> {
    const manifests = fleetNodes(parseFleet(more), {
      ...rest,
      prefix: `${id}-${prefix ?? (names.length > 0 ? `${names.length}-` : "")}`,
      labels: { ...labels, ...nodeSelector },
      taints: [...taints, taint],
    });
    const added = manifests.map(({ metadata }) => metadata.name);
    names.push(...added);
    await createNodes(kube, manifests);
    return added;
  }

  async function setReady(name: string, status: "True" | "False" | "Unknown"): Promise<void> {
    await kube.patch(
      nodes,
      { name, subresource: "status" },
      { status: { conditions: [readyCondition(status)] } },
    );
  }

  await add(fleet, options);
  return { prefix: `${id}-`, names, scheduling: { nodeSelector, tolerations: [taint] }, add, setReady };
}
