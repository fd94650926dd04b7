import type { Command } from "commander";
import { type GpuQueue, type GpuQueueSpec, gpuQueues } from "../../../crds/schemas/gpuqueue.ts";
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
const NAMESPACES_SHOWN = 3;

export function register(program: Command): void {
  program
    .command("queue")
    .description("see how the fleet is shared")
    .command("ls")
    .description("list queues, with their GPUs against their quotas")
    .addOption(outputOption())
    .action((options: OutputOptions, command: Command) =>
      withKube(command, async (kube) => {
        const { objects, whole } = await listWhole(kube, gpuQueues);
        print(whole, options, () => (objects.length > 0 ? table(HEADINGS, objects.map(rowOf)) : NONE));
      }),
    );
}

function rowOf({ metadata, spec, status }: GpuQueue): Cell[] {
  const { usedGpus, borrowedGpus, running, pending } = status;
  return [
    metadata.name,
    quotas(spec, "guaranteed"),
    quotas(spec, "max"),
    usedGpus,
    borrowedGpus,
    running,
    pending,
    spec.weight,
    coverage(spec),
  ];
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
