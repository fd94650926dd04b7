// From Kubernetes objects to what the scheduler takes in.
import { isDeepStrictEqual } from "node:util";
import type { LimitRange, RuntimeClass } from "../../../crds/kubernetes/builtin.ts";
import type { Node } from "../../../crds/kubernetes/node.ts";
import { type Pod, podEnded, type SchedulingSpec } from "../../../crds/kubernetes/pod.ts";
import type { GpuJobSpec } from "../../../crds/schemas/gpujob.ts";
import type { GpuQueueSpec } from "../../../crds/schemas/gpuqueue.ts";
import {
  INVENTORY_ANNOTATION,
  NODE_LABELS,
  readInventory,
  WEKA_LABEL_PREFIX,
  WEKA_READY,
} from "../../../crds/schemas/node-inventory.ts";
import type { NodeDevices } from "../../gpu/dra.ts";
import { awaitsFabric } from "../../gpu/health-checks.ts";
import { architectureOf, modelOf, splitProduct } from "../../gpu/model.ts";
import { rendezvousOf } from "../../gpujob/launcher-variables.ts";
import { parseDuration } from "../../lib/duration.ts";
import { messageOf } from "../../lib/errors.ts";
import { parseQuantity } from "../../lib/quantity.ts";
import type {
  Constraints,
  FleetNode,
  FleetSettings,
  Gang,
  GpuKind,
  HostPort,
  Occupant,
  QueuePolicy,
  Toleration,
} from "../types.ts";
import { IMEX_CHANNEL } from "../types.ts";
import { allocatableOf, podDemand, templateDemand } from "./demand.ts";

export const DEFAULT_FLEET_SETTINGS: FleetSettings = {
  gpuResource: "nvidia.com/gpu",
  blockLabel: "tutti.dev/block",
  zoneLabel: "topology.kubernetes.io/zone",
};

/** What a node reports as its clique until it has joined a fabric. */
const NO_FABRIC = /^0{8}(-0{4}){3}-0{12}\b/;
const MODEL_LENGTH = 63;
const GRACE_SUPERCHIP = /^G[HB]\d/;

/** A node that has a device plugin is asked through that, as kube-scheduler would, whatever it also offers by DRA. */
export function toFleetNode(node: Node, settings: FleetSettings, devices?: NodeDevices): FleetNode {
  const { metadata, spec, status } = node;
  const { name, labels = {} } = metadata;
  const { [settings.gpuResource]: allocatable = 0, ...resources } = allocatableOf(status.allocatable);
  const dra = allocatable === 0 && devices?.installedGpus ? devices : undefined;
  const { gpus, installedGpus } = dra ?? {
    gpus: allocatable,
    installedGpus: Math.max(allocatable, allocatableOf(status.capacity)[settings.gpuResource] ?? 0),
  };
  const healthy = healthyGpus(metadata.annotations) ?? gpus;
  return {
    name,
    labels,
    taints: spec.taints ?? [],
    ready: status.conditions?.some(({ type, status }) => type === "Ready" && status === "True") ?? false,
    cordoned: spec.unschedulable ?? false,
    gpu: installedGpus > 0 ? gpuKindOf(labels, dra) : undefined,
    gpus: Math.min(gpus, healthy),
    installedGpus,
    ...(dra && { dra: true }),
    ...(healthy < gpus && { offersFaultyGpu: true }),
    resources: devices?.imexChannels ? { ...resources, [IMEX_CHANNEL]: devices.imexChannels } : resources,
    domains: {
      "nvlink-domain": nvlinkDomainOf(node),
      block: labels[settings.blockLabel] || undefined,
      zone: labels[settings.zoneLabel] || undefined,
    },
    wekaFilesystems: Object.keys(labels)
      .filter((key) => key.startsWith(WEKA_LABEL_PREFIX) && labels[key] === WEKA_READY)
      .map((key) => key.slice(WEKA_LABEL_PREFIX.length)),
  };
}

export function nvlinkDomainOf({ metadata: { labels = {} } }: Node): string | undefined {
  const clique = labels[NODE_LABELS.nvlinkDomain] || labels["nvidia.com/gpu.clique"];
  return clique && !NO_FABRIC.test(clique) ? clique : undefined;
}

/**
 * Known only while a GPU is faulty or waits for its fabric: the agent says so before the kubelet lowers what is
 * allocatable, if it ever does.
 */
function healthyGpus(annotations: Record<string, string> | undefined): number | undefined {
  if (!/"(fault|NotStarted|Registering)"/.test(annotations?.[INVENTORY_ANNOTATION] ?? "")) return undefined;
  try {
    const gpus = readInventory(annotations)?.gpus ?? [];
    const usable = gpus.filter((gpu) => !gpu.fault && !awaitsFabric(gpu));
    return usable.length < gpus.length ? usable.filter(({ mig }) => !mig).length : undefined;
  } catch {
    // An inventory that a newer agent wrote must not take the node out of use.
    return undefined;
  }
}

function gpuKindOf(labels: Record<string, string>, devices: NodeDevices | undefined): GpuKind {
  const label = labels["nvidia.com/gpu.product"] ?? devices?.product;
  const { product, suffix } = splitProduct(label ?? "");
  const partOf = suffix || gkeSuffixOf(labels);
  const model = labels[NODE_LABELS.model] || modelOf(product);
  const architecture =
    labels[NODE_LABELS.architecture] || labels["nvidia.com/gpu.family"] || devices?.architecture;
  // The agent gives the memory of a whole GPU, and NVIDIA's label that of a slice.
  const memory = (!suffix && labels[NODE_LABELS.memoryMib]) || labels["nvidia.com/gpu.memory"];
  const coherent = labels[NODE_LABELS.coherentMemory];
  return {
    model: model.slice(0, MODEL_LENGTH - partOf.length) + partOf,
    product: label,
    architecture: architecture && architectureOf(architecture),
    memoryMib: Number(memory) || devices?.memoryMib,
    coherentMemory: coherent ? coherent === "true" : GRACE_SUPERCHIP.test(model),
    ...(partOf && { partial: true }),
  };
}

/** GKE's plugin marks slices and shares with labels of its own. */
function gkeSuffixOf(labels: Record<string, string>): string {
  const profile = labels["cloud.google.com/gke-gpu-partition-size"];
  const shared = Number(labels["cloud.google.com/gke-max-shared-clients-per-gpu"]) > 1;
  return (profile ? `-MIG-${profile.slice(0, 16)}` : "") + (shared ? "-SHARED" : "");
}

/** Undefined for a pod that is not bound, or has ended. */
export function toOccupant(pod: Pod, { gpuResource }: FleetSettings): Occupant | undefined {
  const node = pod.spec.nodeName;
  if (!node || podEnded(pod)) return undefined;
  return { node, demand: podDemand(pod, gpuResource), leaving: pod.metadata.deletionTimestamp !== undefined };
}

export function toQueuePolicy({
  metadata,
  spec,
}: {
  metadata: { name: string };
  spec: GpuQueueSpec;
}): QueuePolicy {
  const { quotas = [], weight, preemption, wekaFilesystems = [] } = spec;
  return { name: metadata.name, quotas, weight, preemption, wekaFilesystems };
}

const ARCH_LABEL = "kubernetes.io/arch";

interface Selecting {
  nodeSelector?: Record<string, unknown> | null | undefined;
  affinity?: {
    nodeAffinity?: {
      requiredDuringSchedulingIgnoredDuringExecution?: {
        nodeSelectorTerms: {
          matchExpressions?: { key?: unknown; operator?: unknown; values?: unknown }[] | null;
        }[];
      } | null;
    } | null;
  } | null;
}

/**
 * What every worker's pod tolerates besides its template's. GPU nodes are tainted to keep out pods without GPUs, and
 * GKE taints Arm nodes against pods that do not select them.
 */
export function addedTolerations(
  { nodeSelector, affinity }: Selecting,
  settings: FleetSettings,
): Toleration[] {
  const terms =
    affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms ?? [];
  const selectsArm =
    nodeSelector?.[ARCH_LABEL] === "arm64" ||
    terms
      .flatMap(({ matchExpressions }) => matchExpressions ?? [])
      .some(
        ({ key, operator, values }) =>
          key === ARCH_LABEL && operator === "In" && [values].flat().includes("arm64"),
      );
  return [
    { key: settings.gpuResource, operator: "Exists", effect: "NoSchedule" },
    ...(selectsArm ? [{ key: ARCH_LABEL, operator: "Equal", value: "arm64", effect: "NoSchedule" }] : []),
  ];
}

export interface GangSource {
  metadata: { name: string; namespace?: string; creationTimestamp?: string };
  spec: GpuJobSpec;
}

export interface GangContext extends Pick<Gang, "id" | "queue" | "state" | "previousNodes" | "preemptions"> {
  settings: FleetSettings;
  template: SchedulingSpec;
  /** Of the job's namespace. */
  limitRanges?: readonly LimitRange[];
  runtimeClass?: RuntimeClass;
  /** Those that do not come from the template alone. */
  constraints?: Constraints;
}

/** Throws an error that names the field when the spec is malformed. A job that was never applied is the youngest. */
export function toGang({ metadata, spec }: GangSource, context: GangContext): Gang {
  const { id, queue, state, previousNodes, preemptions, settings, limitRanges = [], runtimeClass } = context;
  const { template } = context;
  const footprint = { ...template, overhead: runtimeClass?.overhead?.podFixed };
  const { minMemory, ...filter } = spec.gpu ?? {};
  const { maxRuntime } = spec;
  const demand = templateDemand(footprint, limitRanges, settings.gpuResource);
  return {
    id,
    name: metadata.name,
    namespace: metadata.namespace ?? "default",
    queue,
    priority: spec.priority,
    createdAt: metadata.creationTimestamp ? Date.parse(metadata.creationTimestamp) : Number.MAX_SAFE_INTEGER,
    workers: spec.workers,
    demand: { ...demand, gpus: spec.gpusPerWorker, hostPorts: withRendezvous(demand.hostPorts, template) },
    gpu: {
      ...filter,
      minMemoryMib:
        inField("spec.gpu.minMemory", () => Math.ceil(parseQuantity(minMemory ?? 0) / 2 ** 20)) || undefined,
    },
    topology: spec.topology ?? {},
    constraints: {
      ...constraintsOf(template, context),
      wekaFilesystems: spec.weka?.map((mount) => mount.filesystem),
    },
    maxRuntimeMs:
      maxRuntime === undefined ? undefined : inField("spec.maxRuntime", () => parseDuration(maxRuntime)),
    previousNodes,
    preemptions,
    state,
  };
}

/** On the host's network, rank 0 listens on a port of its node. */
function withRendezvous(declared: readonly HostPort[], template: SchedulingSpec): readonly HostPort[] {
  const port = template.hostNetwork ? rendezvousOf(template.containers).port : undefined;
  if (!port || declared.some((each) => each.port === port)) return declared;
  return [...declared, { port, protocol: "TCP", perGang: true }];
}

function inField<T>(field: string, parse: () => T): T {
  try {
    return parse();
  } catch (error) {
    throw new Error(`${field}: ${messageOf(error)}`);
  }
}

/** An admitted pod has the added tolerations already, and must come out as the same shape as its template. */
function distinct(tolerations: Toleration[]): Toleration[] {
  return tolerations.filter(
    (one, index) => tolerations.findIndex((other) => isDeepStrictEqual(one, other)) === index,
  );
}

function constraintsOf(template: SchedulingSpec, context: GangContext): Constraints {
  const { runtimeClass, settings, constraints } = context;
  const { tolerations = [], nodeSelector } = runtimeClass?.scheduling ?? {};
  return {
    tolerations: distinct([
      ...(template.tolerations ?? []),
      ...tolerations,
      ...addedTolerations(template, settings),
    ]),
    nodeSelector: { ...template.nodeSelector, ...nodeSelector },
    nodeAffinity:
      template.affinity?.nodeAffinity?.requiredDuringSchedulingIgnoredDuringExecution?.nodeSelectorTerms,
    ...constraints,
  };
}
