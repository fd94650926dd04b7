import { Scheduler } from "../scheduling/scheduler.ts";
import type { FleetNode, Gang, QueuePolicy } from "../scheduling/types.ts";
import { nvlinkDomainOf } from "./workload.ts";

export interface Change {
  type: "start" | "preempt";
  id: string;
}

/** A way to share the fleet. */
export interface Policy {
  submit(gang: Gang): void;
  finish(id: string): void;
  schedule(now: number): Iterable<Change>;
}

/** The operator's scheduler. Victims stop at once, and wait again. */
export class TuttiPolicy implements Policy {
  readonly scheduler = new Scheduler();

  constructor(nodes: readonly FleetNode[], queues: readonly QueuePolicy[]) {
    for (const node of nodes) this.scheduler.setNode(node);
    this.scheduler.setQueues(queues);
  }

  submit(gang: Gang): void {
    this.scheduler.setGang(gang);
  }

  finish(id: string): void {
    this.scheduler.removeGang(id);
  }

  *schedule(now: number): Iterable<Change> {
    while (this.scheduler.needsPass) {
      const victims: Gang[] = [];
      for (const decision of this.scheduler.admit(now)) {
        if (decision?.type === "place") yield { type: "start", id: decision.gang.id };
        else if (decision?.type === "preempt") victims.push(...decision.victims);
      }
      for (const victim of victims) {
        this.submit({ ...victim, preemptions: (victim.preemptions ?? 0) + 1, state: { phase: "waiting" } });
        yield { type: "preempt", id: victim.id };
      }
    }
  }
}

interface Slot {
  free: number;
}

/** One line in order of submission. Its head takes the first nodes with room, under the same required topology. */
export class FirstFitFifo implements Policy {
  readonly #domains: Slot[][];
  readonly #models: Slot[][];
  readonly #line: Gang[] = [];
  readonly #running = new Map<string, { slots: Slot[]; gpus: number }>();
  #head = 0;

  constructor(nodes: readonly FleetNode[]) {
    const slots = nodes.map((node) => ({ node, free: node.gpus }));
    this.#domains = [...Map.groupBy(slots, ({ node }) => nvlinkDomainOf(node)).values()];
    this.#models = [...Map.groupBy(slots, ({ node }) => node.gpu?.model).values()];
  }

  submit(gang: Gang): void {
    this.#line.push(gang);
  }

  finish(id: string): void {
    const { slots = [], gpus = 0 } = this.#running.get(id) ?? {};
    for (const slot of slots) slot.free += gpus;
    this.#running.delete(id);
  }

  *schedule(): Iterable<Change> {
    for (let gang = this.#line[this.#head]; gang && this.#start(gang); gang = this.#line[++this.#head]) {
      yield { type: "start", id: gang.id };
    }
  }

  #start({ id, workers, demand: { gpus }, topology }: Gang): boolean {
    for (const group of topology.required ? this.#domains : this.#models) {
      const slots: Slot[] = [];
      for (const slot of group) {
        for (let free = slot.free; free >= gpus && slots.length < workers; free -= gpus) slots.push(slot);
      }
      if (slots.length < workers) continue;
      for (const slot of slots) slot.free -= gpus;
      this.#running.set(id, { slots, gpus });
      return true;
    }
    return false;
  }
}
