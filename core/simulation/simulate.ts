import { sumOf } from "../lib/collections.ts";
import type { FleetNode, QueuePolicy } from "../scheduling/types.ts";
import { type Outcome, outcomeOf } from "./outcome.ts";
import { FirstFitFifo, TuttiPolicy } from "./policies.ts";
import { replay } from "./replay.ts";
import type { TraceJob } from "./trace.ts";
import { type Work, type WorkloadOptions, workloadOf } from "./workload.ts";

export interface Scenario extends WorkloadOptions {
  nodes: readonly FleetNode[];
  queues: readonly QueuePolicy[];
}

export interface Simulation {
  nodes: number;
  gpus: number;
  /** Those that were replayed. */
  jobs: number;
  /** Jobs that could never start are left out of both replays, or they would stop the baseline for good. */
  skipped: { line: number; message: string }[];
  tutti: Outcome;
  baseline: Outcome;
}

export function simulate(trace: readonly TraceJob[], scenario: Scenario): Simulation {
  const { nodes, queues } = scenario;
  if (nodes.length === 0) throw new Error("the fleet has no nodes");
  const tutti = new TuttiPolicy(nodes, queues);
  const workload: Work[] = [];
  const skipped: Simulation["skipped"] = [];
  for (const work of workloadOf(trace, nodes, scenario)) {
    const message = tutti.scheduler.whyNeverFits(work.gang)?.message;
    if (message) skipped.push({ line: work.line, message });
    else workload.push(work);
  }
  if (workload.length === 0)
    throw new Error(`no job can start; line ${skipped[0]?.line} ${skipped[0]?.message}`);
  const gpus = sumOf(nodes, (node) => node.gpus);
  return {
    nodes: nodes.length,
    gpus,
    jobs: workload.length,
    skipped,
    tutti: outcomeOf(workload, replay(workload, tutti), gpus),
    baseline: outcomeOf(workload, replay(workload, new FirstFitFifo(nodes)), gpus),
  };
}
