// Puts what is in a gang's way into numbers and words. Other jobs are never named, since anyone may read a status.

import { LEVELS } from "../../../crds/schemas/gpujob.ts";
import { ascending, countsOf, sumOf } from "../../lib/collections.ts";
import { counted } from "../../lib/text.ts";
import { VIEWS, type ViewName } from "../placement/room.ts";
import {
  exclusionOf,
  freeOn,
  lacksImexChannel,
  mismatchOf,
  type Shape,
  slotsOn,
  takenPort,
  type View,
} from "../placement/shape.ts";
import { type Domain, domainsAt, GPUS, type Host, hostsIn, POOL_RANK, type Pool } from "../state/fleet.ts";
import type { SchedulerState } from "../state/state.ts";
import { type GpuFilter, IMEX_CHANNEL } from "../types.ts";

export interface Obstacle {
  what: string;
  nodes: number;
}

/** Why the node takes none of the workers, if it takes none. */
function obstacleOn(host: Host, shape: Shape, view: View): string | undefined {
  const barred = host.node && (view.repaired ? mismatchOf : exclusionOf)(host.node, shape);
  if (barred || slotsOn(host, shape, view) > 0) return barred;
  if (view.outsideReserved && slotsOn(host, shape, {}) > 0) return "reserved for an earlier job";
  if (slotsOn(host, shape, { gone: (allocation) => allocation.kind === "hold" }) > 0)
    return "held for a preempting job";
  const withReserved = { ...view, outsideReserved: false };
  for (const [resource, need] of shape.needs) {
    if (freeOn(host, resource, withReserved) < need) return shortageOf(host, resource, need);
  }
  if (lacksImexChannel(host, shape, withReserved)) return shortageOf(host, IMEX_CHANNEL, 1);
  return `with host port ${takenPort(host, shape, withReserved)?.port} in use`;
}

function shortageOf({ node }: Host, resource: string, need: number): string {
  if (resource === "pods") return "without a pod slot";
  if (resource === IMEX_CHANNEL) return "without a free IMEX channel";
  if (resource !== GPUS || !node) return `short of ${resource}`;
  if (node.gpus >= need) return "busy";
  return node.installedGpus >= need ? "with a faulty GPU" : `with only ${counted(node.installedGpus, "GPU")}`;
}

export function obstaclesIn(domain: Domain, shape: Shape, view: ViewName): Obstacle[] {
  const counts = countsOf(hostsIn(domain).flatMap((host) => obstacleOn(host, shape, VIEWS[view]) ?? []));
  return [...counts]
    .map(([what, nodes]) => ({ what, nodes }))
    .sort((a, b) => b.nodes - a.nodes || ascending(a.what, b.what));
}

/** Counts in nodes where no node could take two workers, since people think in those. */
function takesWholeNodes(shape: Shape, pool: Pool): boolean {
  const gpus = shape.gpus / shape.workers;
  return hostsIn(pool).every(({ node }) => (node?.installedGpus ?? 0) < 2 * gpus);
}

function topologyOf({ requiredRank, segment }: Shape): string {
  const within = requiredRank === POOL_RANK ? "" : ` in one ${LEVELS[requiredRank]}`;
  return segment > 1 ? `${within} in segments of ${segment}` : within;
}

export function describeWorkers(shape: Shape): string {
  const each = counted(shape.gpus / shape.workers, "GPU");
  return `${counted(shape.workers, "worker")} of ${each}${topologyOf(shape)}`;
}

export interface Site {
  pool: Pool;
  view: ViewName;
}

const LISTED_OBSTACLES = 6;

/** "needs 16 nodes in one nvlink-domain; rack-3 has 14 (2 busy, 2 cordoned)", for the domain that comes closest. */
export function describeShortfall(cluster: SchedulerState, shape: Shape, sites: readonly Site[]): string {
  let closest: (Site & { scope: Domain; room: number }) | undefined;
  for (const site of sites) {
    const rooms = cluster.rooms.of(shape, site.view);
    for (const scope of domainsAt(site.pool, shape.requiredRank)) {
      const room = rooms.capacity(scope);
      if (!closest || room > closest.room) closest = { ...site, scope, room };
    }
  }
  if (!closest) return `needs ${describeWorkers(shape)}`;
  const { pool, view, scope, room } = closest;
  const name = scope === pool ? `the ${pool.name} pool` : scope.name;
  const counts = takesWholeNodes(shape, pool)
    ? `needs ${counted(shape.workers, "node")}${topologyOf(shape)}; ${name} has ${room}`
    : `needs room for ${describeWorkers(shape)}; ${name} has room for ${room}`;
  return counts + listed(obstaclesIn(scope, shape, view));
}

function listed(obstacles: Obstacle[]): string {
  const parts = obstacles.slice(0, LISTED_OBSTACLES).map(({ what, nodes }) => `${nodes} ${what}`);
  const rest = sumOf(obstacles.slice(LISTED_OBSTACLES), ({ nodes }) => nodes);
  if (rest > 0) parts.push(`${rest} for other reasons`);
  return parts.length > 0 ? ` (${parts.join(", ")})` : "";
}

export function describeFilter({ architectures, models, minMemoryMib, coherentMemory }: GpuFilter): string {
  const parts = [
    models?.length && `model ${models.join(" or ")}`,
    architectures?.length && `architecture ${architectures.join(" or ")}`,
    minMemoryMib && `at least ${minMemoryMib} MiB`,
    coherentMemory !== undefined && (coherentMemory ? "coherent memory" : "no coherent memory"),
  ];
  return parts.filter(Boolean).join(", ") || "no MIG slices or time shares";
}
