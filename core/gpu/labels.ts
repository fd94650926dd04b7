import {
  type Gpu,
  type Inventory,
  NODE_LABELS,
  WEKA_LABEL_PREFIX,
  WEKA_READY,
} from "../../crds/schemas/node-inventory.ts";

const LABEL_NAME = /^[A-Za-z0-9]([\w.-]{0,61}[A-Za-z0-9])?$/;

function canBeLabelName(name: string): boolean {
  return LABEL_NAME.test(name);
}

/** Whether the node agent owns this label, and so removes it once it stops being true. */
export function isAgentLabel(key: string): boolean {
  return key.startsWith(WEKA_LABEL_PREFIX) || Object.values<string>(NODE_LABELS).includes(key);
}

/** A Node's labels. Each states only what holds for every GPU that a pod could be given. */
export function labelsOf({
  gpus,
  filesystems,
}: Pick<Inventory, "gpus" | "filesystems">): Record<string, string> {
  const offered = gpus.filter((gpu) => !gpu.mig);
  // A faulty GPU may drop out of the fabric; its neighbours are still in the domain.
  const healthy = offered.filter((gpu) => !gpu.fault);
  const labels: Record<string, string | undefined> = {
    [NODE_LABELS.architecture]: shared(offered, (gpu) => gpu.architecture),
    [NODE_LABELS.model]: shared(offered, (gpu) => gpu.model),
    [NODE_LABELS.memoryMib]: leastMemory(offered),
    [NODE_LABELS.coherentMemory]: shared(offered, (gpu) => String(gpu.coherentMemory)),
    [NODE_LABELS.nvlinkDomain]: shared(healthy.length > 0 ? healthy : offered, (gpu) => gpu.fabric?.domain),
  };
  for (const { name, state } of filesystems) {
    if (state === "Ready" && canBeLabelName(name)) labels[WEKA_LABEL_PREFIX + name] = WEKA_READY;
  }
  return Object.fromEntries(
    Object.entries(labels).filter((label): label is [string, string] => label[1] !== undefined),
  );
}

function shared(gpus: Gpu[], valueOn: (gpu: Gpu) => string | undefined): string | undefined {
  const [first, ...others] = gpus.map(valueOn);
  return others.every((value) => value === first) ? first : undefined;
}

function leastMemory(gpus: Gpu[]): string | undefined {
  const least = Math.min(...gpus.map((gpu) => gpu.memoryMib ?? Number.NaN));
  return Number.isFinite(least) ? String(least) : undefined;
}

/** The merge patch that makes the agent's labels `wanted`, and leaves everyone else's alone. */
export function staleLabels(
  actual: Record<string, string>,
  wanted: Record<string, string>,
): Record<string, string | null> {
  const keys = new Set([...Object.keys(actual).filter(isAgentLabel), ...Object.keys(wanted)]);
  return Object.fromEntries(
    [...keys].filter((key) => actual[key] !== wanted[key]).map((key) => [key, wanted[key] ?? null]),
  );
}
