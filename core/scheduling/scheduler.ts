import { isDeepStrictEqual } from "node:util";
import { sumOf } from "../lib/collections.ts";
import { Admission, type PreemptionChecks } from "./admission/admission.ts";
import { explain } from "./explanation/explain.ts";
import type { Explaining, Visible } from "./explanation/schema.ts";
import { announceWaits } from "./explanation/wait-reasons.ts";
import { findEligiblePools } from "./placement/eligible-pools.ts";
import { mismatchOf, shapeOf } from "./placement/shape.ts";
import { Precedence } from "./reservation/precedence.ts";
import { GPUS } from "./state/fleet.ts";
import { Queue } from "./state/queue.ts";
import { quotaWait } from "./state/resource-quotas.ts";
import { SchedulerState } from "./state/state.ts";
import type {
  FleetNode,
  Gang,
  NodeUsage,
  Occupant,
  Pass,
  QueuePolicy,
  QueueUsage,
  QuotaLimits,
  Wait,
} from "./types.ts";

/**
 * Decides where and when gangs run. It does no I/O and reads no clock: tell it what is true, then run a pass.
 * Setters are idempotent, come in any order, and may be called while a pass is suspended.
 */
export class Scheduler {
  readonly #cluster = new SchedulerState();
  #changed = false;

  setNode(node: FleetNode): void {
    this.#note(this.#cluster.fleet.setNode(node.name, node));
  }

  removeNode(name: string): void {
    this.#note(this.#cluster.fleet.setNode(name, undefined));
  }

  setOccupant(id: string, occupant: Occupant): void {
    this.#note(this.#cluster.setOccupant(id, occupant));
  }

  removeOccupant(id: string): void {
    this.#note(this.#cluster.setOccupant(id, undefined));
  }

  /** A queue without a policy has nothing guaranteed, no maximum and no Weka filesystems. */
  setQueues(policies: readonly QueuePolicy[]): void {
    this.#note(this.#cluster.setPolicies(policies));
  }

  setResourceQuotas(namespace: string, limits: QuotaLimits): void {
    this.#note(this.#cluster.resourceQuotas.set(namespace, limits));
  }

  /** For a change that no setter hears of, such as a gang having been verified. */
  requestPass(): void {
    this.#changed = true;
  }

  /** Overrides whatever a pass has decided about the gang. */
  setGang(gang: Gang): void {
    if (isDeepStrictEqual(this.gang(gang.id), gang)) return;
    this.#cluster.put(gang);
    this.#changed = true;
  }

  removeGang(id: string): void {
    this.#note(this.#cluster.remove(id));
  }

  node(name: string): FleetNode | undefined {
    return this.#cluster.fleet.hosts.get(name)?.node;
  }

  gang(id: string): Gang | undefined {
    return this.#cluster.jobs.get(id)?.gang;
  }

  /** Only a change makes this true: as time alone goes by, backfill gets harder and nothing gets easier. */
  get needsPass(): boolean {
    return this.#changed && this.#cluster.queues.values().some((queue) => queue.waiting.length > 0);
  }

  /** Starts and preempts gangs, then says why the others wait. Each decision is in force once it is yielded. */
  pass(now: number, checks?: PreemptionChecks): Pass {
    return this.#run(now, true, checks);
  }

  /** A pass that says nothing about the gangs that wait. */
  admit(now: number): Pass {
    return this.#run(now, false);
  }

  explain(id: string, now: number, visible: Visible): Explaining | undefined {
    const gang = this.gang(id);
    return gang && explain(this.#cluster, gang, now, visible);
  }

  /** What would happen to this gang if it were submitted now. */
  plan(gang: Gang, now: number, visible: Visible): Explaining {
    return explain(this.#cluster, { ...gang, state: { phase: "waiting" } }, now, visible);
  }

  /** Those that have gangs, and so might be named in an explanation. */
  namespaces(): string[] {
    return [...new Set(this.#cluster.jobs.values().map(({ gang }) => gang.namespace))];
  }

  /** Why the gang could not start even if the fleet were empty and well. */
  whyNeverFits(gang: Gang): Wait | undefined {
    const excess = this.#cluster.resourceQuotas.excessAlone(gang);
    return (
      findEligiblePools(this.#cluster, shapeOf(gang), this.#queue(gang.queue)).never ??
      (excess && quotaWait(excess))
    );
  }

  /** Where the gang runs, or has room held for it. */
  nodesOf(id: string): readonly string[] | undefined {
    return this.#cluster.jobs.get(id)?.allocation?.nodes;
  }

  mayUseDra(gang: Gang): boolean {
    const shape = shapeOf(gang, "");
    return this.#cluster.fleet.hosts.values().some(({ node }) => node?.dra && !mismatchOf(node, shape));
  }

  exceedsResourceQuota(gang: Gang): boolean {
    return this.#cluster.resourceQuotas.excessOf(gang) !== undefined;
  }

  /** Those that have gangs, with or without a policy. */
  queues(): string[] {
    return [...this.#cluster.queues.keys()];
  }

  queueUsage(name: string): QueueUsage {
    return this.#queue(name).usage();
  }

  /** Of every node with GPUs. */
  nodeUsage(): NodeUsage[] {
    return [...this.#cluster.fleet.hosts.values()].flatMap(({ node, allocations }) => {
      if (!node?.gpu) return [];
      const uses = [...allocations]
        .filter(([allocation]) => allocation.kind !== "hold")
        .map(([{ gang, needs }, pods]) => ({ gang, gpus: pods * (needs.get(GPUS) ?? 0) }));
      const gangs = uses.flatMap(({ gang, gpus }) => (gang ? [{ gang, gpus }] : []));
      return [{ node, usedGpus: sumOf(uses, ({ gpus }) => gpus), gangs }];
    });
  }

  *#run(now: number, announce: boolean, checks?: PreemptionChecks): Pass {
    this.#changed = false;
    let finished = false;
    try {
      const precedence = new Precedence(this.#cluster, now);
      yield* new Admission(precedence, checks).run();
      if (announce) yield* announceWaits(precedence);
      finished = true;
    } finally {
      this.#note(!finished);
    }
  }

  #queue(name: string): Queue {
    return this.#cluster.queues.get(name) ?? new Queue(this.#cluster.policyOf(name));
  }

  #note(changed: boolean): void {
    this.#changed ||= changed;
  }
}
