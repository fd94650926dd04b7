import type { KubeClient, Manifest } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import { labelsOf } from "../../core/gpu/labels.ts";
import { PROFILES } from "../../core/gpu/profiles.ts";
import { simulatedInventory } from "../../core/gpu/simulated.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { deviceClasses, resourceSlices } from "../../crds/kubernetes/dra.ts";
import { type Node, nodes, type Taint } from "../../crds/kubernetes/node.ts";
import { ownedBy } from "../../crds/kubernetes/resource.ts";
import { INVENTORY_ANNOTATION } from "../../crds/schemas/node-inventory.ts";
import { KUBERNETES } from "../tools/catalog.ts";
import { until } from "../wait.ts";
import { GPU_DEVICE_CLASS, gpuSlice } from "./slices.ts";
import { type FleetSpec, modelOfType, type NodeType } from "./spec.ts";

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

export type NodeManifest = Manifest & {
  metadata: { name: string; labels: Record<string, string> };
  /** No part of the Node: the ResourceSlice of one that offers its GPUs through DRA. */
  slice?: Manifest | undefined;
};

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
  for (const [type, count] of fleet) {
    const { nodesPerDomain } = PROFILES[modelOfType(type)];
    const racked = nodesPerDomain > 1;
    for (let index = 0; index < count; index++) {
      if (racked && index % (options.rackSize ?? nodesPerDomain) === 0) rack++;
      manifests.push(nodeManifest(type, { index, rack: racked ? rack : undefined }, options));
    }
  }
  return manifests;
}

function nodeManifest(type: NodeType, { index, rack }: Place, options: NodeOptions): NodeManifest {
  const { prefix = "", filesystems = ["datasets"] } = options;
  const profile = PROFILES[modelOfType(type)];
  const dra = type !== modelOfType(type);
  const name = `${prefix}${type}-${index}`;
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
    ...(!dra && { "nvidia.com/gpu": String(profile.gpusPerNode) }),
    ...options.allocatable,
  };
  return {
    metadata: { name, labels, annotations: { [INVENTORY_ANNOTATION]: JSON.stringify(inventory) } },
    slice: dra ? gpuSlice(name, inventory) : undefined,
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
  if (manifests.some(({ slice }) => slice)) await unless(kube.create(deviceClasses, GPU_DEVICE_CLASS), 409);
  await concurrently(manifests, CREATED_AT_ONCE, async ({ slice, ...manifest }) => {
    const node = await kube.create(nodes, manifest);
    if (slice)
      await kube.create(resourceSlices, {
        ...slice,
        metadata: { ...slice.metadata, ownerReferences: [ownedBy(nodes, node)] },
      });
    if (isSchedulable(node)) return;
    const { name } = manifest.metadata;
    await until(`${name} to be schedulable`, async () => isSchedulable(await kube.get(nodes, { name })));
  });
}
