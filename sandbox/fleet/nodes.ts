import { concurrently } from "../../backends/concurrently.ts";
import type { KubeClient, Manifest } from "../../backends/kube/client.ts";
import { labelsOf } from "../../core/gpu/labels.ts";
import { PROFILES, type ProfileName } from "../../core/gpu/profiles.ts";
import { simulatedInventory } from "../../core/gpu/simulated.ts";
import { type Node, nodes, type Taint } from "../../crds/kubernetes/node.ts";
import { INVENTORY_ANNOTATION } from "../../crds/schemas/node-inventory.ts";
import { KUBERNETES } from "../tools/catalog.ts";
import { until } from "../wait.ts";
import type { FleetSpec } from "./spec.ts";

/** Marks the nodes whose kubelet the simulator plays. */
export const SIMULATED_LABEL = "sandbox.tutti.dev/simulated";

export interface NodeOptions {
  /** Goes before the names of nodes, racks and blocks. */
  prefix?: string;
  labels?: Record<string, string>;
  taints?: Taint[];
  /** Replaces or adds resources, such as `{cpu: "8"}`. */
  allocatable?: Record<string, string>;
  filesystems?: string[];
  /** Smaller racks than the real ones, for models that have them. */
  rackSize?: number;
}

export type NodeManifest = Manifest & { metadata: { name: string; labels: Record<string, string> } };

interface Place {
  index: number;
  rack?: number | undefined;
}

const RACKS_PER_BLOCK = 4;
const CREATED_AT_ONCE = 32;
const NOT_READY_TAINT = "node.kubernetes.io/not-ready";

/** The Node objects of a fleet, with their status. Racks are numbered across models, so that none is mixed. */
export function fleetNodes(fleet: FleetSpec, options: NodeOptions = {}): NodeManifest[] {
  const manifests: NodeManifest[] = [];
  let rack = -1;
  for (const [model, count] of fleet) {
    const { nodesPerDomain } = PROFILES[model];
    const racked = nodesPerDomain > 1;
    for (let index = 0; index < count; index++) {
      if (racked && index % (options.rackSize ?? nodesPerDomain) === 0) rack++;
      manifests.push(nodeManifest(model, { index, rack: racked ? rack : undefined }, options));
    }
  }
  return manifests;
}

function nodeManifest(model: ProfileName, { index, rack }: Place, options: NodeOptions): NodeManifest {
  const { prefix = "", filesystems = ["datasets"] } = options;
  const profile = PROFILES[model];
  const name = `${prefix}${model}-${index}`;
  const domain = rack === undefined ? {} : { domain: `${prefix}rack-${rack}` };
  const inventory = simulatedInventory(profile, { name, filesystems, ...domain });
  const labels = {
    ...labelsOf(inventory),
    ...(rack !== undefined && { "tutti.dev/block": `${prefix}block-${Math.floor(rack / RACKS_PER_BLOCK)}` }),
    "topology.kubernetes.io/zone": "sandbox",
    "kubernetes.io/hostname": name,
    "kubernetes.io/os": "linux",
    "kubernetes.io/arch": profile.cpuArchitecture,
    [SIMULATED_LABEL]: "true",
    ...options.labels,
  };
  const resources = {
    cpu: String(Math.max(72, 36 * profile.gpusPerNode)),
    memory: `${Math.max(480, 240 * profile.gpusPerNode)}Gi`,
    "ephemeral-storage": "4Ti",
    pods: "110",
    "nvidia.com/gpu": String(profile.gpusPerNode),
    ...options.allocatable,
  };
  return {
    metadata: { name, labels, annotations: { [INVENTORY_ANNOTATION]: JSON.stringify(inventory) } },
    spec: { taints: options.taints },
    status: {
      capacity: resources,
      allocatable: resources,
      conditions: [readyCondition("True")],
      nodeInfo: {
        operatingSystem: "linux",
        architecture: profile.cpuArchitecture,
        kubeletVersion: `v${KUBERNETES.version}-simulated`,
      },
    },
  };
}

/** `Unknown` is what Kubernetes makes of a node that it cannot reach. */
export function readyCondition(status: "True" | "False" | "Unknown"): object {
  const now = new Date().toISOString();
  return { type: "Ready", status, reason: "Simulated", lastHeartbeatTime: now, lastTransitionTime: now };
}

/** Creates nodes, and waits until Kubernetes has lifted the taint that it may give a new one. */
export async function createNodes(kube: KubeClient, manifests: NodeManifest[]): Promise<void> {
  const isSchedulable = (node?: Node): boolean =>
    !node?.spec.taints?.some(({ key }) => key === NOT_READY_TAINT);
  await concurrently(manifests, CREATED_AT_ONCE, async (manifest) => {
    if (isSchedulable(await kube.create(nodes, manifest))) return;
    const { name } = manifest.metadata;
    await until(`${name} to be schedulable`, async () => isSchedulable(await kube.get(nodes, { name })));
  });
}
