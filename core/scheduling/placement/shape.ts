import { LEVELS } from "../../../crds/schemas/gpujob.ts";
import { architectureOf } from "../../gpu/model.ts";
import { labelOf, matchesAnyTerm, repels } from "../input/selectors.ts";
import {
  type Allocation,
  type Footprint,
  footprintOf,
  GPUS,
  type Host,
  NVLINK_RANK,
  POOL_RANK,
} from "../state/fleet.ts";
import {
  type Constraints,
  type FleetNode,
  type Gang,
  type GpuFilter,
  type GpuKind,
  type HostPort,
  IMEX_CHANNEL,
} from "../types.ts";

/** All about a gang that decides where it fits. Gangs of one shape share their caches. */
export interface Shape extends Footprint {
  readonly key: string;
  readonly workers: number;
  /** Of the whole gang. */
  readonly gpus: number;
  readonly segment: number;
  readonly requiredRank: number;
  readonly preferredRank: number;
  readonly gpu: GpuFilter;
  readonly constraints: Constraints;
  readonly avoided?: ReadonlySet<string>;
  /** The same gang, kept off the nodes that it would rather avoid. */
  readonly avoiding?: Shape;
}

export function shapeKeyOf({ workers, demand, gpu, topology, constraints }: Gang): string {
  return JSON.stringify([workers, demand, gpu, topology, constraints]);
}

export function shapeOf(gang: Gang, key = shapeKeyOf(gang)): Shape {
  const { preferred, segmentSize: segment = 1 } = gang.topology;
  const required = gang.constraints.singleNodeClaim ? "node" : gang.topology.required;
  const preferredRank = preferred ? LEVELS.indexOf(preferred) : POOL_RANK;
  const { needs, ports } = footprintOf(gang.demand);
  const shape = {
    key,
    needs,
    ports,
    workers: gang.workers,
    gpus: gang.workers * gang.demand.gpus,
    segment,
    requiredRank: required ? LEVELS.indexOf(required) : POOL_RANK,
    // Segments are dealt out to NVLink domains, never to single nodes.
    preferredRank: segment > 1 ? Math.max(preferredRank, NVLINK_RANK) : preferredRank,
    gpu: gang.gpu,
    constraints: gang.constraints,
  };
  const avoided = new Set(gang.constraints.avoidNodes);
  return avoided.size > 0 ? { ...shape, avoiding: { ...shape, key: `avoiding ${key}`, avoided } } : shape;
}

export function sameName(a: string, b: string | undefined): boolean {
  return a === b || a.toLowerCase() === b?.toLowerCase();
}

export function passesFilter(gpu: GpuKind, filter: GpuFilter): boolean {
  const { architectures, models, minMemoryMib = 0, coherentMemory = gpu.coherentMemory } = filter;
  return (
    (!architectures?.length ||
      architectures.some((name) => sameName(architectureOf(name), gpu.architecture))) &&
    (models?.length
      ? models.some((name) => sameName(name, gpu.model) || sameName(name, gpu.product))
      : !gpu.partial) &&
    (gpu.memoryMib ?? 0) >= minMemoryMib &&
    coherentMemory === gpu.coherentMemory
  );
}

// Kubernetes and its autoscaler set and lift these by themselves.
const PASSING_TAINT = /^(node\.(cloudprovider\.)?kubernetes\.io\/|ToBeDeletedByClusterAutoscaler$)/;

/** Why this node is no place for the shape, whatever its state and load. It completes "2 nodes are …". */
export function mismatchOf(node: FleetNode, { gpu, constraints }: Shape): string | undefined {
  if (!node.gpu || !passesFilter(node.gpu, gpu)) return "with other GPUs";
  const { nodeSelector, nodeAffinity, reaches, tolerations, wekaFilesystems } = constraints;
  if (constraints.draOnly && !node.dra) return "without GPUs to claim through DRA";
  for (const key in nodeSelector) {
    if (labelOf(node, key) !== nodeSelector[key]) return "outside the nodeSelector";
  }
  if (nodeAffinity && !matchesAnyTerm(node, nodeAffinity)) return "outside the node affinity";
  const far = reaches?.find(({ terms }) => !matchesAnyTerm(node, terms));
  if (far) return `out of reach of ${far.of}`;
  const taint = node.taints.find((each) => !PASSING_TAINT.test(each.key) && repels(each, tolerations));
  if (taint) return `tainted ${taint.key}`;
  const filesystem = wekaFilesystems?.find((name) => !node.wekaFilesystems.includes(name));
  return filesystem && `without Weka filesystem ${filesystem}`;
}

/** Why this node takes none of the shape's workers at present, whatever its load. */
export function exclusionOf(node: FleetNode, shape: Shape): string | undefined {
  if (!node.ready) return "not ready";
  if (node.cordoned) return "cordoned";
  if (node.offersFaultyGpu) return "with a faulty GPU";
  const { tolerations } = shape.constraints;
  if (shape.avoided?.has(node.name)) return "avoided after a failure";
  const taint = node.taints.find((each) => repels(each, tolerations));
  return mismatchOf(node, shape) ?? (taint && `tainted ${taint.key}`);
}

/** A way to look at the fleet. */
export interface View {
  /** Claims to count as gone. */
  readonly gone?: (allocation: Allocation) => boolean;
  /** Whether reserved room is out of bounds. */
  readonly outsideReserved?: boolean;
  /** Whether to count faulty GPUs as working. */
  readonly repaired?: boolean;
}

export function freeOn(host: Host, resource: string, { gone, outsideReserved, repaired }: View): number {
  let free = host.free.get(resource) ?? 0;
  if (gone) {
    for (const [allocation, pods] of host.allocations)
      if (gone(allocation)) free += pods * (allocation.needs.get(resource) ?? 0);
  }
  if (outsideReserved) free -= host.reserved?.[gone ? "needsSoon" : "needs"].get(resource) ?? 0;
  if (repaired && resource === GPUS && host.node)
    free += Math.max(0, host.node.installedGpus - host.node.gpus);
  return free;
}

export function takenPort(host: Host, shape: Shape, { gone, outsideReserved }: View): HostPort | undefined {
  const taken = [...host.allocations.keys()].flatMap((allocation) =>
    gone?.(allocation) ? [] : allocation.ports,
  );
  if (outsideReserved && host.reserved) taken.push(...host.reserved.ports);
  return shape.ports.find((wanted) => taken.some((other) => collide(wanted, other)));
}

function collide(a: HostPort, b: HostPort): boolean {
  return a.port === b.port && a.protocol === b.protocol && (!a.ip || !b.ip || a.ip === b.ip);
}

const isPerWorker = ({ perGang }: HostPort): boolean => !perGang;

/** How many of the shape's workers the node has resources for. */
export function slotsOn(host: Host, shape: Shape, view: View): number {
  let slots = shape.ports.some(isPerWorker) ? 1 : Number.POSITIVE_INFINITY;
  for (const [resource, need] of shape.needs) {
    slots = Math.min(slots, Math.floor(freeOn(host, resource, view) / need));
    if (slots <= 0) return 0;
  }
  if (lacksImexChannel(host, shape, view)) return 0;
  return shape.ports.length > 0 && takenPort(host, shape, view) ? 0 : slots;
}

/** A worker that cannot share its node with another of its gang needs that node's channel. */
export function lacksImexChannel(host: Host, shape: Shape, view: View): boolean {
  const { node } = host;
  if (!shape.constraints.wantsImexChannel || !node?.domains["nvlink-domain"]) return false;
  if (!node.resources[IMEX_CHANNEL] || freeOn(host, IMEX_CHANNEL, view) > 0) return false;
  const capacityOf = (resource: string): number =>
    resource === GPUS ? node.gpus : (node.resources[resource] ?? 0);
  return (
    shape.ports.some(isPerWorker) ||
    shape.needs.entries().some(([resource, need]) => capacityOf(resource) < 2 * need)
  );
}
