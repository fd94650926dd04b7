import type { Reading } from "./reading.ts";

export interface AllocationRequest {
  available: string[];
  mustInclude: string[];
  size: number;
}

/** How well two GPUs, by UUID, work together. */
export type Affinity = (a: string, b: string) => number;

const PER_DIRECT_NVLINK = 100;
const SAME_NUMA_NODE = 10;

/** Links to a switch count for nothing, since they bring every GPU equally near. */
export function affinityOf(readings: Pick<Reading, "gpu" | "peers">[]): Affinity {
  const byUuid = new Map(readings.map((reading) => [reading.gpu.uuid, reading]));
  return (a, b) => {
    const [from, to] = [byUuid.get(a), byUuid.get(b)?.gpu];
    if (!from || !to) return 0;
    const links = from.peers.filter((address) => address === to.pciAddress).length;
    const sharesNuma = to.numaNode !== undefined && to.numaNode === from.gpu.numaNode;
    return links * PER_DIRECT_NVLINK + (sharesNuma ? SAME_NUMA_NODE : 0);
  };
}

/**
 * The GPUs that are nearest to one another, grown from each possible first choice. Among equals it takes those that
 * leave the best set for the next pod.
 */
export function preferredAllocation(request: AllocationRequest, affinity: Affinity): string[] {
  const required = [...new Set(request.mustInclude)];
  const optional = [...new Set(request.available)].filter((id) => !required.includes(id));
  if (required.length >= request.size) return required;
  const pull = (id: string, group: string[]): number => group.reduce((sum, to) => sum + affinity(id, to), 0);
  const cohesion = (group: string[]): number =>
    group.reduce((sum, id, position) => sum + pull(id, group.slice(0, position)), 0);

  const candidates = optional.map((first) => {
    const chosen = [...required, first];
    let left = optional.filter((id) => id !== first);
    while (chosen.length < request.size && left.length > 0) {
      const next = left.reduce((best, id) => (pull(id, chosen) > pull(best, chosen) ? id : best));
      chosen.push(next);
      left = left.filter((id) => id !== next);
    }
    return { chosen, own: cohesion(chosen), leftOver: cohesion(left) };
  });
  candidates.sort((a, b) => b.own - a.own || b.leftOver - a.leftOver);
  return candidates[0]?.chosen ?? required;
}
