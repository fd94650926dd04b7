import type { Command } from "commander";
import type { KubeClient } from "../../../backends/kube/client.ts";
import { unless } from "../../../backends/kube/errors.ts";
import { devicesIn, standsForLimit, takenBy } from "../../../core/gpu/dra.ts";
import { awaitsFabric } from "../../../core/gpu/health-checks.ts";
import { addCount } from "../../../core/lib/collections.ts";
import { DEFAULT_FLEET_SETTINGS, toFleetNode, toOccupant } from "../../../core/scheduling/input/translate.ts";
import type { FleetNode, FleetSettings } from "../../../core/scheduling/types.ts";
import { resourceClaims, resourceSlices } from "../../../crds/kubernetes/dra.ts";
import type { Node } from "../../../crds/kubernetes/node.ts";
import { pods } from "../../../crds/kubernetes/pod.ts";
import type { Resource } from "../../../crds/kubernetes/resource.ts";
import type { Inventory } from "../../../crds/schemas/node-inventory.ts";
import { type FleetOptions, formatMemory, listCommand, readFleet } from "../fleet.ts";
import { withKube } from "../kube.ts";
import { type Cell, print, table } from "../output.ts";

interface NodeSummary {
  name: string;
  status: "Ready" | "NotReady" | "Cordoned";
  model: string | undefined;
  memoryMib: number | undefined;
  /** `used` and `free` are absent for a caller who may not list every pod. */
  gpus: { total: number; faulty: number; used?: number; free?: number };
  nvlinkDomain: string | undefined;
  filesystems: readonly string[];
  /** What the agent's own device plugin does, and why. */
  devicePlugin: Inventory["devicePlugin"];
  problems: string[];
}

const HEADINGS = [
  "NAME",
  "STATUS",
  "MODEL",
  "MEMORY",
  "GPUS",
  "FREE",
  "USED",
  "FAULTY",
  "NVLINK DOMAIN",
  "WEKA",
  "PROBLEM",
];

export function register(program: Command): void {
  listCommand(
    program.command("node").description("see GPU nodes and their use"),
    "list nodes and the use of their GPUs",
  )
    .option("--all", "also nodes without GPUs")
    .option("--resource-name <name>", "the GPU resource", DEFAULT_FLEET_SETTINGS.gpuResource)
    .action(list);
}

async function list(
  names: string[],
  options: FleetOptions & { all?: boolean; resourceName: string },
  command: Command,
): Promise<void> {
  const settings = { ...DEFAULT_FLEET_SETTINGS, gpuResource: options.resourceName };
  const [fleet, used, slices] = await withKube(command, (kube) =>
    Promise.all([
      readFleet(kube, names, options),
      gpusInUse(kube, settings),
      listIfServed(kube, resourceSlices),
    ]),
  );
  const slicesOn = Map.groupBy(slices, ({ spec }) => spec.nodeName);
  const fleetNodeOf = (node: Node): FleetNode =>
    toFleetNode(node, settings, devicesIn(slicesOn.get(node.metadata.name) ?? []));
  const summaries = fleet
    .map((described) => summarise(fleetNodeOf(described.node), described.inventory, used))
    .filter(({ gpus }) => options.all || names.length > 0 || gpus.total > 0);
  print(summaries, options, () =>
    summaries.length > 0
      ? table(HEADINGS, summaries.map(row))
      : "No node has GPUs. --all lists the others, and why.",
  );
}

async function gpusInUse(
  kube: KubeClient,
  settings: FleetSettings,
): Promise<Map<string, number> | undefined> {
  const fieldSelector = "spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed";
  const running = await unless(kube.list(pods, { fieldSelector }), 403);
  if (!running) {
    console.error("warning: you may not list the pods of all namespaces, so the use of GPUs is unknown");
    return undefined;
  }
  const used = new Map<string, number>();
  for (const { node, demand } of running.flatMap((pod) => toOccupant(pod, settings) ?? [])) {
    addCount(used, node, demand.gpus);
  }
  for (const claim of await listIfServed(kube, resourceClaims)) {
    const taken = standsForLimit(claim) ? undefined : takenBy(claim);
    if (taken) addCount(used, taken.node, taken.gpus);
  }
  return used;
}

/** Nothing, where the cluster has no such kind or the user may not list it. */
async function listIfServed<T>(kube: KubeClient, resource: Resource<T>): Promise<T[]> {
  for (const apiVersion of [resource.apiVersion, ...(resource.fallbacks ?? [])]) {
    const found = await unless(kube.list({ ...resource, apiVersion }), 403, 404);
    if (found) return found;
  }
  return [];
}

function summarise(
  node: FleetNode,
  inventory: Inventory | undefined,
  usedByNode: Map<string, number> | undefined,
): NodeSummary {
  const { name, ready, cordoned, gpu, gpus, installedGpus, domains, wekaFilesystems } = node;
  const { gpus: listed = [], filesystems = [], rivalPlugins = [], devicePlugin, driver } = inventory ?? {};
  const faults = listed.flatMap(({ index, fault }) => (fault ? [`GPU ${index}: ${fault.message}`] : []));
  const used = usedByNode?.get(name) ?? 0;
  const readiness = cordoned ? "Cordoned" : "Ready";
  return {
    name,
    status: ready ? readiness : "NotReady",
    model: gpu?.model ?? listed[0]?.model,
    memoryMib: gpu?.memoryMib,
    gpus: {
      total: Math.max(installedGpus, listed.length),
      faulty: inventory ? faults.length : installedGpus - gpus,
      ...(usedByNode && { used, free: Math.max(0, gpus - used) }),
    },
    nvlinkDomain: domains["nvlink-domain"],
    filesystems: wekaFilesystems,
    devicePlugin,
    problems: [
      ...(driver?.error ? [driver.error] : []),
      ...(driver?.pausedBy ? [`paused by the label ${driver.pausedBy}`] : []),
      ...(devicePlugin?.state === "Unable" ? [`no GPU is offered: ${devicePlugin.message}`] : []),
      ...faults,
      ...(node.offersFaultyGpu ? ["gets no GpuJobs while its kubelet still offers a faulty GPU"] : []),
      ...listed.filter(awaitsFabric).map(({ index }) => `GPU ${index} waits for its NVLink fabric`),
      ...filesystems.flatMap((each) =>
        each.state === "Ready" ? [] : [`Weka ${each.name} is ${each.state}`],
      ),
      ...rivalPlugins.map((socket) => `a second device plugin runs here (${socket})`),
    ],
  };
}

function row({
  name,
  status,
  model,
  memoryMib,
  gpus,
  nvlinkDomain,
  filesystems,
  problems,
}: NodeSummary): Cell[] {
  const problem = problems.length > 1 ? `${problems[0]} (and ${problems.length - 1} more)` : problems[0];
  const counts = [gpus.total, gpus.free, gpus.used, gpus.faulty];
  return [
    name,
    status,
    model,
    formatMemory(memoryMib),
    ...counts,
    nvlinkDomain,
    filesystems.join(","),
    problem,
  ];
}
