// Builders that the scheduler's tests and benchmarks share.
import type { Scheduler } from "./scheduler.ts";
import type { Decision, Demand, FleetNode, Gang, QueuePolicy } from "./types.ts";

/** The nth node of a GB200 fleet: 18 to a rack unless told otherwise, and four racks to a block. */
export function gb200(index: number, overrides: Partial<FleetNode> = {}, rackSize = 18): FleetNode {
  const rack = Math.floor(index / rackSize);
  return {
    name: `gb200-${index}`,
    labels: {},
    taints: [],
    ready: true,
    cordoned: false,
    gpu: { model: "GB200", architecture: "Blackwell", memoryMib: 189_471, coherentMemory: true },
    gpus: 4,
    installedGpus: 4,
    resources: { cpu: 144_000, memory: 2 ** 40, pods: 110 },
    domains: { "nvlink-domain": `rack-${rack}`, block: `block-${Math.floor(rack / 4)}` },
    wekaFilesystems: ["datasets"],
    ...overrides,
  };
}

export function demand(gpus: number, resources: Demand["resources"] = {}): Demand {
  return { gpus, resources, hostPorts: [] };
}

/** A waiting gang of whole GB200 nodes. */
export function gang(id: string, workers: number, overrides: Partial<Gang> = {}): Gang {
  return {
    id,
    name: id,
    namespace: "default",
    queue: "default",
    priority: 0,
    createdAt: 0,
    workers,
    demand: demand(4),
    gpu: {},
    topology: {},
    constraints: {},
    state: { phase: "waiting" },
    ...overrides,
  };
}

export function queue(name: string, overrides: Partial<QueuePolicy> = {}): QueuePolicy {
  return { name, quotas: [], weight: 1, preemption: "Namespace", wekaFilesystems: [], ...overrides };
}

export function decide(scheduler: Scheduler, now = 0): Decision[] {
  return [...scheduler.pass(now)].filter((decision) => decision !== undefined);
}
