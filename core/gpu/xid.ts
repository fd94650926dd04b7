/** What NVIDIA's XID catalogue asks for at once. */
export type XidAction = "None" | "RestartApplication" | "AskDriver" | "ResetGpu" | "RebootNode";

const range = (first: number, last: number): number[] =>
  Array.from({ length: last - first + 1 }, (_, offset) => first + offset);

// 45 only follows another error or a killed process; 154 announces a recovery action, which a survey reads.
const HARMLESS = new Set([14, 37, 38, 43, 44, 45, 63, 66, 67, 92, 93, 106, 107, 108, 121, 137, 141]).union(
  new Set([152, 153, 154, 157, ...range(160, 165)]),
);
const APPLICATION = new Set([8, 11, 13, 25, 31, 32, 39, 40, 41, 60, 80, 88, 89, 94, 139]).union(
  new Set([...range(68, 72), ...range(75, 77), ...range(82, 86), ...range(96, 105), ...range(126, 135)]),
);
// Each of these has fatal and harmless variants, and NVML's event does not say which.
const NVLINK_5 = new Set(range(144, 150));
const REBOOT = new Set([79, 151]);

const CAUSES: Record<number, string> = {
  46: "the GPU stopped working",
  48: "a double-bit ECC error",
  62: "an internal microcontroller halted",
  64: "a memory row could not be remapped",
  74: "an NVLink error",
  79: "the GPU has fallen off the bus",
  95: "an uncontained memory error",
  109: "a context switch timed out",
  119: "the GPU's firmware did not answer",
  120: "the GPU's firmware failed",
  136: "an NVLink could not be trained",
  140: "an unrecovered ECC error",
  143: "the GPU could not be initialised",
  156: "a part of the GPU was retired",
};

/**
 * An XID that the catalogue does not excuse is a fault, new ones included. Where NVIDIA's device plugin differs, the
 * catalogue wins: that plugin ignores 109, for which the catalogue wants a reset, and withdraws a GPU for 94.
 */
export function xidAction(xid: number): XidAction {
  if (HARMLESS.has(xid)) return "None";
  if (APPLICATION.has(xid)) return "RestartApplication";
  if (NVLINK_5.has(xid)) return "AskDriver";
  return REBOOT.has(xid) ? "RebootNode" : "ResetGpu";
}

export function describeXid(xid: number): string {
  const cause = CAUSES[xid] ?? (NVLINK_5.has(xid) ? "an NVLink error" : "the driver reported an error");
  return `XID ${xid}: ${cause}; ${REBOOT.has(xid) ? "reboot the node" : "reset the GPU"}`;
}
