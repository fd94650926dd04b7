// Builders that the scheduler's tests and benchmarks share.
import { Scheduler } from "./scheduler.ts";
import type { Decision, Demand, FleetNode, Gang, QueuePolicy, Wait } from "./types.ts";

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

/** Takes every step of a computation at once. */
export function resultOf<Result>(steps: Generator<unknown, Result, void>): Result {
  for (;;) {
    const next = steps.next();
    if (next.done) return next.value;
  }
}

/** Plays the controller's part: it runs passes, keeps the last word on each gang, and requeues victims. */
export class Cluster {
  readonly scheduler = new Scheduler();
  readonly waits = new Map<string, Wait>();
  /** Every victim's id, in order. */
  readonly preempted: string[] = [];
  now = 0;

  constructor(nodes: number, queues: QueuePolicy[] = []) {
    for (let index = 0; index < nodes; index++) this.scheduler.setNode(gb200(index));
    this.scheduler.setQueues(queues);
  }

  submit(...gangs: Gang[]): Decision[] {
    for (const each of gangs) this.scheduler.setGang(each);
    return this.pass();
  }

  finish(...ids: string[]): Decision[] {
    for (const id of ids) this.scheduler.removeGang(id);
    return this.pass();
  }

  /** The pods of these victims are gone. */
  requeue(ids: readonly string[]): Decision[] {
    const victims = ids.flatMap((id) => this.scheduler.gang(id) ?? []);
    return this.submit(
      ...victims.map((victim) => ({
        ...victim,
        previousNodes: this.nodesOf(victim.id),
        preemptions: (victim.preemptions ?? 0) + 1,
        state: { phase: "waiting" } as const,
      })),
    );
  }

  /** Requeues victims until there are none. */
  settle(): void {
    const stopping = this.preempted.filter((id) => this.phaseOf(id) === "stopping");
    if (stopping.length === 0) return;
    this.requeue(stopping);
    this.settle();
  }

  pass(): Decision[] {
    const decisions = decide(this.scheduler, this.now);
    for (const decision of decisions) {
      const { id } = decision.gang;
      if (decision.type === "wait")
        this.waits.set(id, { reason: decision.reason, message: decision.message });
      else if (decision.type === "place") this.waits.delete(id);
      else if (decision.type === "preempt")
        this.preempted.push(...decision.victims.map((victim) => victim.id));
    }
    return decisions;
  }

  phaseOf(id: string): string | undefined {
    return this.scheduler.gang(id)?.state.phase;
  }

  nodesOf(id: string): readonly string[] {
    const state = this.scheduler.gang(id)?.state;
    return state && state.phase !== "waiting" ? state.nodes : [];
  }
}

export const HOUR = 3_600_000;
export const IN_ONE_RACK = { topology: { required: "nvlink-domain" } } as const;

/** The names of `count` consecutive nodes. */
export function nodesFrom(first: number, count: number): string[] {
  return Array.from({ length: count }, (_, index) => `gb200-${first + index}`);
}

/** A gang that was placed at time zero on consecutive nodes. */
export function running(id: string, first: number, workers: number, overrides: Partial<Gang> = {}): Gang {
  const state = { phase: "placed", model: "GB200", nodes: nodesFrom(first, workers), startedAt: 0 } as const;
  return gang(id, workers, { state, ...overrides });
}

/** Gangs named `prefix-0`, `prefix-1` and so on. */
export function several(
  count: number,
  prefix: string,
  workers: number,
  overrides: Partial<Gang> = {},
): Gang[] {
  return Array.from({ length: count }, (_, index) => gang(`${prefix}-${index}`, workers, overrides));
}
