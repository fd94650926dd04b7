import { ascending } from "../../lib/collections.ts";
import { counted } from "../../lib/text.ts";
import { describeFilter, describeShortfall } from "../explanation/obstacles.ts";
import { type Domain, hostsIn, POOL_RANK, type Pool } from "../state/fleet.ts";
import type { Job, Queue } from "../state/queue.ts";
import type { SchedulerState } from "../state/state.ts";
import type { Wait } from "../types.ts";
import { passesFilter, type Shape } from "./shape.ts";

export interface EligiblePools {
  /** The pools that could take the gang if they were empty and well, those with the smallest GPUs first. */
  pools: Pool[];
  /** Why there are none. */
  never?: Wait;
}

export function eligiblePoolsOf(cluster: SchedulerState, { jobClass, queue }: Job): EligiblePools {
  // Both only grow, so their sum changes whenever either does.
  const at = cluster.fleet.equippedAt + cluster.policyVersion;
  if (jobClass.options?.at !== at)
    jobClass.options = { at, ...findEligiblePools(cluster, jobClass.shape, queue) };
  return jobClass.options;
}

export function findEligiblePools(cluster: SchedulerState, shape: Shape, queue: Queue): EligiblePools {
  const { name, wekaFilesystems } = queue.policy;
  const forbidden = shape.constraints.wekaFilesystems?.find((each) => !wekaFilesystems.includes(each));
  if (forbidden) {
    const message = `queue ${name} does not list Weka filesystem ${forbidden} in its wekaFilesystems`;
    return { pools: [], never: { reason: "WekaNotAllowed", message } };
  }
  const room = cluster.rooms.of(shape, "ideal");
  const all = [...cluster.fleet.pools.values()].sort(
    (a, b) => memoryOf(a) - memoryOf(b) || ascending(a.name, b.name),
  );
  const large = all.filter((pool) => room.fits(pool));
  const pools = large.filter((pool) => shape.gpus <= queue.account(pool.name).max);
  if (pools.length > 0) return { pools };
  if (large.length === 0) return { pools, never: misfitWait(cluster, shape, all) };
  const limits = large.map((pool) => `${queue.account(pool.name).max} ${pool.name}`).join(" or ");
  const message = `can never fit queue ${name}: needs ${counted(shape.gpus, "GPU")}; its maximum is ${limits}`;
  return { pools, never: { reason: "NeverFits", message } };
}

/** The pools with any node whose GPUs the gang would accept. */
export function matchingPools(shape: Shape, pools: Iterable<Pool>): Pool[] {
  return [...pools].filter((pool) =>
    hostsIn(pool).some(({ node }) => node?.gpu && passesFilter(node.gpu, shape.gpu)),
  );
}

function misfitWait(cluster: SchedulerState, shape: Shape, pools: Pool[]): Wait {
  const claim = shape.constraints.singleNodeClaim;
  const spread =
    claim && cluster.rooms.of({ ...shape, key: `spread ${shape.key}`, requiredRank: POOL_RANK }, "ideal");
  if (!spread || !pools.some((pool) => spread.fits(pool)))
    return {
      reason: "NeverFits",
      message: `can never fit this fleet: ${describeMisfit(cluster, shape, pools)}`,
    };
  return {
    reason: "VolumeNotShared",
    message: `the PersistentVolumeClaim ${claim} is ReadWriteOnce, and no one node takes ${counted(shape.workers, "worker")}: use a ReadWriteMany claim`,
  };
}

function describeMisfit(cluster: SchedulerState, shape: Shape, pools: Pool[]): string {
  if (pools.length === 0) return `needs ${counted(shape.gpus, "GPU")}; no node has any`;
  const sites = matchingPools(shape, pools).map((pool) => ({ pool, view: "ideal" as const }));
  if (sites.length > 0) return describeShortfall(cluster, shape, sites);
  const present = pools.map((pool) => `${hostsIn(pool).length} ${pool.name}`).join(", ");
  return `needs GPUs with ${describeFilter(shape.gpu)}; 0 nodes have them (there are ${present})`;
}

function memoryOf({ host, children: [first] }: Domain): number {
  return first ? memoryOf(first) : (host?.node?.gpu?.memoryMib ?? 0);
}
