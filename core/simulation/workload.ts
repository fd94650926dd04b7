import { MAX_WORKERS } from "../../crds/schemas/gpujob.ts";
import { addCount } from "../lib/collections.ts";
import type { FleetNode, Gang } from "../scheduling/types.ts";
import type { TraceJob } from "./trace.ts";

export interface WorkloadOptions {
  /** Whether a job that fits one NVLink domain must have one, or only prefers it. */
  topology: "required" | "preferred";
  /** Gives each job a maxRuntime of this many times its duration. */
  limitFactor?: number;
}

export interface Work {
  readonly gang: Gang;
  readonly durationMs: number;
  /** As the trace asked, which the gang's equal workers may have rounded up. */
  readonly gpus: number;
  readonly line: number;
}

export function nvlinkDomainOf({ domains, name }: FleetNode): string {
  return domains["nvlink-domain"] ?? name;
}

/** Makes each job a gang of the fewest equal workers that fit any node of the fleet. */
export function workloadOf(
  trace: readonly TraceJob[],
  nodes: readonly FleetNode[],
  options: WorkloadOptions,
): Work[] {
  const nodeSize = nodes.reduce((least, { gpus }) => Math.min(least, gpus), Number.POSITIVE_INFINITY);
  const domainSizes = new Map<string, number>();
  for (const node of nodes) addCount(domainSizes, nvlinkDomainOf(node), node.gpus);
  const domainSize = Math.max(...domainSizes.values());

  return trace.map(({ line, submitSeconds, durationSeconds, gpus, queue, priority }) => {
    const workers = Math.min(Math.ceil(gpus / nodeSize), MAX_WORKERS);
    const durationMs = Math.round(durationSeconds * 1000);
    const bound = options.topology === "required" && gpus <= domainSize;
    const gang: Gang = {
      id: String(line),
      name: `line-${line}`,
      namespace: queue,
      queue,
      priority,
      createdAt: Math.round(submitSeconds * 1000),
      workers,
      demand: { gpus: Math.ceil(gpus / workers), resources: {}, hostPorts: [] },
      gpu: {},
      topology: bound ? { required: "nvlink-domain" } : { preferred: "nvlink-domain" },
      constraints: {},
      maxRuntimeMs: options.limitFactor && durationMs * options.limitFactor,
      state: { phase: "waiting" },
    };
    return { gang, durationMs, gpus, line };
  });
}
