import type { Command } from "commander";
import type { KubeClient } from "../../../backends/kube/client.ts";
import { unless } from "../../../backends/kube/errors.ts";
import { usageByQueue } from "../../../core/gpuqueue/usage.ts";
import { gpuJobs } from "../../../crds/schemas/gpujob.ts";
import {
  DEFAULT_QUEUE,
  type GpuQueueSpec,
  type GpuQueueStatus,
  gpuQueues,
} from "../../../crds/schemas/gpuqueue.ts";
import { withKube } from "../kube.ts";
import { listWhole } from "../listing.ts";
import { type Cell, type OutputOptions, outputOption, print, table } from "../output.ts";

const HEADINGS = [
  "NAME",
  "GUARANTEED",
  "MAX",
  "USED",
  "BORROWED",
  "RUNNING",
  "PENDING",
  "WEIGHT",
  "NAMESPACES",
];
const NONE = "No queues. Every job is in `default`, with nothing guaranteed and no maximum.";
const IDLE = { usedGpus: 0, borrowedGpus: 0, running: 0, pending: 0 };
const NAMESPACES_SHOWN = 3;

export function register(program: Command): void {
  program
    .command("queue")
    .description("see how the fleet is shared")
    .command("ls")
    .description("list queues, with their GPUs against their quotas")
    .addOption(outputOption())
    .action((options: OutputOptions, command: Command) => withKube(command, (kube) => list(kube, options)));
}

async function list(kube: KubeClient, options: OutputOptions): Promise<void> {
  const [{ objects, whole }, jobs] = await Promise.all([
    listWhole(kube, gpuQueues),
    unless(kube.list(gpuJobs), 403),
  ]);
  const declared = new Map(objects.map((queue) => [queue.metadata.name, queue]));
  const usage = jobs && usageByQueue(jobs, (name) => declared.get(name)?.spec);
  const others = [...(usage ?? [])].filter(
    ([name, { running, pending }]) => !declared.has(name) && running + pending > 0,
  );
  const rows = [
    ...objects.map(({ metadata: { name }, spec, status }) =>
      rowOf(name, spec, usage ? (usage.get(name) ?? IDLE) : status),
    ),
    ...others.map(([name, used]) => rowOf(name, undefined, used)),
  ];
  const undeclared = others.map(([name, status]) => ({ name, status }));
  print({ ...whole, ...(others.length > 0 && { undeclared }) }, options, () =>
    rows.length > 0 ? table(HEADINGS, rows) : NONE,
  );
  if (!jobs)
    console.error("You may not list every GpuJob, so jobs in `default` or in a deleted queue are left out.");
}

function rowOf(name: string, spec: GpuQueueSpec | undefined, usage: GpuQueueStatus): Cell[] {
  const used = [usage.usedGpus, usage.borrowedGpus, usage.running, usage.pending];
  if (!spec) return [name, "", "", ...used, 1, name === DEFAULT_QUEUE ? "(all others)" : "(deleted)"];
  return [name, quotas(spec, "guaranteed"), quotas(spec, "max"), ...used, spec.weight, coverage(spec)];
}

function quotas({ quotas = [] }: GpuQueueSpec, field: "guaranteed" | "max"): string {
  const rest = quotas.length > 1 ? "other" : "any";
  return quotas
    .flatMap((quota) => (quota[field] === undefined ? [] : `${quota.model ?? rest}:${quota[field]}`))
    .join(",");
}

function coverage({ namespaces = [], namespaceSelector }: GpuQueueSpec): string {
  const more = namespaces.length - NAMESPACES_SHOWN;
  return [
    ...namespaces.slice(0, NAMESPACES_SHOWN),
    ...(more > 0 ? [`+${more}`] : []),
    ...(namespaceSelector ? ["(by label)"] : []),
  ].join(",");
}
