import { createHash } from "node:crypto";
import { type Gpu, INVENTORY_VERSION, type Inventory } from "../../crds/schemas/node-inventory.ts";
import { modelOf } from "./model.ts";
import type { HardwareProfile } from "./profiles.ts";

export interface SimulatedNode {
  name: string;
  /** Its multi-node NVLink domain, such as `rack-0`. */
  domain?: string;
  /** Weka filesystems, each ready at `/mnt/weka/<name>`. */
  filesystems?: string[];
}

/** What the agent would publish on a healthy node of this profile. */
export function simulatedInventory(profile: HardwareProfile, node: SimulatedNode): Inventory {
  return {
    version: INVENTORY_VERSION,
    driver: { version: "580.82.07", cuda: "13.0" },
    gpus: Array.from({ length: profile.gpusPerNode }, (_, index) => simulatedGpu(profile, node, index)),
    filesystems: (node.filesystems ?? []).map((name) => ({
      name,
      path: `/mnt/weka/${name}`,
      state: "Ready",
      readOnly: false,
    })),
  };
}

function simulatedGpu(profile: HardwareProfile, { name, domain }: SimulatedNode, index: number): Gpu {
  const digest = createHash("sha256").update(`${name}/${index}`).digest("hex");
  return {
    index,
    uuid: digest.replace(/^(.{8})(.{4})(.{4})(.{4})(.{12}).*/, "GPU-$1-$2-$3-$4-$5"),
    minor: index,
    product: profile.product,
    model: modelOf(profile.product),
    architecture: profile.architecture,
    computeCapability: profile.computeCapability,
    memoryMib: profile.memoryMib,
    pciAddress: `0000:${(0x18 + 0x10 * index).toString(16)}:00.0`,
    numaNode: index < profile.gpusPerNode / 2 ? 0 : 1,
    nvlinks: { active: profile.nvlinksPerGpu, total: profile.nvlinksPerGpu },
    coherentMemory: profile.coherentMemory,
    ...(profile.nvlinksPerGpu > 0 && { fabric: { state: "Registered", ...(domain && { domain }) } }),
    mig: false,
  };
}
