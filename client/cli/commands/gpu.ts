import type { Command } from "commander";
import { awaitsFabric } from "../../../core/gpu/health-checks.ts";
import type { Gpu } from "../../../crds/schemas/node-inventory.ts";
import { type FleetOptions, formatMemory, listCommand, readFleet } from "../fleet.ts";
import { withKube } from "../kube.ts";
import { age, type Cell, print, table } from "../output.ts";

const HEADINGS = ["NODE", "GPU", "UUID", "MODEL", "MEMORY", "NVLINKS", "NUMA", "HEALTH"];

export function register(program: Command): void {
  listCommand(program.command("gpu").description("see each GPU and its health"), "list GPUs and their health")
    .option("--faulty", "only those with a fault")
    .action(list);
}

async function list(
  names: string[],
  options: FleetOptions & { faulty?: boolean },
  command: Command,
): Promise<void> {
  const fleet = await withKube(command, (kube) => readFleet(kube, names, options));
  const all = fleet.flatMap(({ node, inventory }) =>
    (inventory?.gpus ?? []).map((gpu) => ({ node: node.metadata.name, ...gpu })),
  );
  const gpus = all.filter((gpu) => !options.faulty || gpu.fault);
  const nothing = all.length > 0 ? "No GPU is faulty." : "No node agent has reported a GPU.";
  print(gpus, options, () => (gpus.length > 0 ? table(HEADINGS, gpus.map(row)) : nothing));
}

function row(gpu: Gpu & { node: string }): Cell[] {
  const { active, total } = gpu.nvlinks;
  const links = total > 0 ? `${active}/${total}` : undefined;
  return [
    gpu.node,
    gpu.index,
    gpu.uuid,
    gpu.model,
    formatMemory(gpu.memoryMib),
    links,
    gpu.numaNode,
    health(gpu),
  ];
}

function health(gpu: Gpu): string {
  const { fault, mig } = gpu;
  if (!fault && mig) return "Not offered: in MIG mode";
  if (!fault) return awaitsFabric(gpu) ? "Waiting for its NVLink fabric" : "Healthy";
  const holder = fault.pod ? `, held by ${fault.pod.namespace}/${fault.pod.name}` : "";
  return `Faulty for ${age(fault.since)}${holder}: ${fault.message}`;
}
