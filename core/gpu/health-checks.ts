// The health checks on one reading of one GPU. Faults that the driver reports as events are in xid.ts.
import type { Gpu, GpuFault } from "../../crds/schemas/node-inventory.ts";
import type { Reading } from "./reading.ts";

export type Problem = Pick<GpuFault, "reason" | "message" | "xid">;

/** By nvmlDeviceGpuRecoveryAction_t. `resets` marks those that only a reset or a reboot ends. */
const RECOVERY_ACTIONS: Record<number, { advice: string; resets: boolean }> = {
  1: { advice: "reset the GPU", resets: true },
  2: { advice: "reboot the node", resets: true },
  3: { advice: "stop its peer-to-peer traffic", resets: false },
  4: { advice: "drain and reset the GPU", resets: true },
  5: { advice: "recover the IMEX domain", resets: false },
  6: { advice: "reset its PCI bus", resets: true },
  7: { advice: "reboot the system", resets: true },
};

export const UNCORRECTABLE_ECC: Problem = {
  reason: "UncorrectableEcc",
  message: "an uncorrectable ECC error; reset the GPU",
};

/** What is wrong with a GPU at this moment, by its reading alone. */
export function checkHealth(reading: Reading, expectedLinks: number): Problem | undefined {
  const { recoveryAction, fabricProblem, gpu } = reading;
  if (reading.rowRemapFailed) {
    return { reason: "RowRemapFailed", message: "a memory row could not be remapped; have the GPU replaced" };
  }
  if (reading.uncorrectedEccErrors) return UNCORRECTABLE_ECC;
  if (recoveryAction) {
    const advice = RECOVERY_ACTIONS[recoveryAction]?.advice ?? `take recovery action ${recoveryAction}`;
    return { reason: "RecoveryRequired", message: `the driver asks you to ${advice}` };
  }
  if (fabricProblem)
    return { reason: "FabricUnhealthy", message: `the NVLink fabric failed: ${fabricProblem}` };
  if (gpu.nvlinks.active < expectedLinks) {
    return { reason: "NvLinkDown", message: `only ${gpu.nvlinks.active} of ${expectedLinks} NVLinks are up` };
  }
  return undefined;
}

/** Until a GPU has registered with its NVLink fabric, CUDA cannot start on it. That is no fault: it is so after every boot. */
export function awaitsFabric({ fabric }: Pick<Gpu, "fabric">): boolean {
  return fabric?.state === "NotStarted" || fabric?.state === "Registering";
}

/** Whether the reading shows something that only a reset ends, so that its end proves one. */
export function awaitsReset({ recoveryAction = 0, uncorrectedEccErrors = 0 }: Reading): boolean {
  return uncorrectedEccErrors > 0 || (RECOVERY_ACTIONS[recoveryAction]?.resets ?? false);
}

/**
 * How many NVLinks should be up. Many cards have links that nothing is plugged into, so the measure is the most that
 * this GPU has had, or that a twin behind the same switches has.
 */
export function expectedLinks(reading: Reading, all: Reading[], mostSeen: number): number {
  const { gpu, switched } = reading;
  if (gpu.mig || awaitsFabric(gpu)) return 0;
  const isBehindSwitch = switched || gpu.fabric !== undefined;
  const twins = all.filter((other) => isBehindSwitch && other.switched && other.gpu.product === gpu.product);
  return Math.max(mostSeen, gpu.nvlinks.active, ...twins.map((twin) => twin.gpu.nvlinks.active));
}
