import type { Inventory } from "../../crds/schemas/node-inventory.ts";
import type { Visible } from "../scheduling/explanation/schema.ts";
import type { FleetNode, NodeUsage } from "../scheduling/types.ts";
import type { GpuShare, MapNode } from "./views.ts";

/** What the map needs of a node's inventory. */
export type InventorySummary = Pick<MapNode, "faulty" | "weka">;

export function summarizeInventory({ gpus, filesystems }: Inventory): InventorySummary {
  return {
    faulty: gpus.filter(({ mig }) => !mig).flatMap(({ fault }, place) => (fault ? [place] : [])),
    weka: Object.fromEntries(filesystems.map(({ name, state }) => [name, state])),
  };
}

/** A node as one caller may see it. Hidden jobs are lumped with other pods, so that not even their sizes show. */
export function mapNode(
  { node, usedGpus, gangs }: NodeUsage,
  summary: InventorySummary | undefined,
  visible: Visible,
): MapNode {
  const shares: GpuShare[] = gangs
    .filter(({ gang }) => visible(gang.namespace))
    .map(({ gang: { namespace, name, queue }, gpus }) => ({ gpus, job: { namespace, name, queue } }));
  const unnamed = shares.reduce((left, { gpus }) => left - gpus, usedGpus);
  return {
    name: node.name,
    model: node.gpu?.model || "GPU",
    rack: node.domains["nvlink-domain"],
    block: node.domains.block,
    state: stateOf(node),
    gpus: node.installedGpus,
    shares: unnamed > 0 ? [...shares, { gpus: unnamed }] : shares,
    ...(summary ?? summaryWithoutAgent(node)),
  };
}

function stateOf({ ready, cordoned }: FleetNode): MapNode["state"] {
  if (!ready) return "NotReady";
  return cordoned ? "Cordoned" : "Ready";
}

/** Another device plugin says how many GPUs it withholds, but not which. */
function summaryWithoutAgent({ gpus, installedGpus, wekaFilesystems }: FleetNode): InventorySummary {
  return {
    faulty: Array.from({ length: installedGpus - gpus }, (_, index) => gpus + index),
    weka: Object.fromEntries(wekaFilesystems.map((name) => [name, "Ready"])),
  };
}
