// NVLink between pods needs an IMEX channel, and NCCL will not start if it finds the link and no channel.
import type { Node } from "../../crds/kubernetes/node.ts";
import type { GpuJob, Placement } from "../../crds/schemas/gpujob.ts";
import { nvlinkDomainOf } from "../scheduling/input/translate.ts";
import { type Gang, IMEX_CHANNEL } from "../scheduling/types.ts";
import { inventoryOf } from "./node-health.ts";
import { editableSpec } from "./template.ts";

export const WITHOUT_IMEX = { NCCL_MNNVL_ENABLE: "0" };
const OWN_ARRANGEMENT = new Set(["NCCL_MNNVL_ENABLE", "NVIDIA_IMEX_CHANNELS"]);

/** Where a gang that has just been placed gets its channels. Undefined if it needs none. */
export function imexSourceOf(job: GpuJob, gang: Gang, nodes: (Node | undefined)[]): Placement["imex"] {
  if (gang.demand.resources[IMEX_CHANNEL])
    return gang.constraints.wantsImexChannel ? "ComputeDomain" : "Template";
  const linked = nodes.filter((node) => node && nvlinkDomainOf(node));
  const domains = new Set(linked.map((node) => node && nvlinkDomainOf(node)));
  if (gang.workers < 2 || linked.length * gang.demand.gpus <= domains.size) return undefined;
  if (new Set(linked).values().every((node) => inventoryOf(node)?.imexChannel)) return "Host";
  const { containers } = editableSpec.parse(job.spec.template.spec);
  return containers.some(({ env }) => env?.some(({ name }) => OWN_ARRANGEMENT.has(name)))
    ? "Template"
    : "None";
}
