// What the agent learns from the driver.
import type { Gpu } from "../../crds/schemas/node-inventory.ts";

/** One look at one GPU. What the driver does not support is absent. */
export interface Reading {
  gpu: Omit<Gpu, "fault">;
  /** For each active NVLink that leads straight to another GPU, that GPU's PCI address. */
  peers: string[];
  /** Whether it has an active NVLink to a switch. */
  switched: boolean;
  fabricProblem?: string | undefined;
  /** Since the GPU was last reset. */
  uncorrectedEccErrors?: number | undefined;
  rowRemapFailed?: boolean | undefined;
  /** An nvmlDeviceGpuRecoveryAction_t; 0 is none. */
  recoveryAction?: number | undefined;
  energyJoules?: number | undefined;
  powerWatts?: number | undefined;
  temperatureCelsius?: number | undefined;
  utilizationPercent?: number | undefined;
  memoryUsedBytes?: number | undefined;
}

/** A GPU that the driver counts but cannot describe. */
export interface Unreadable {
  index: number;
  reason: "GpuLost" | "GpuUnresponsive" | "RecoveryRequired";
  message: string;
}

/** One look at every GPU of a node. */
export interface Survey {
  readings: Reading[];
  unreadable: Unreadable[];
}

export type GpuEvent =
  | { type: "xid"; uuid: string; xid: number }
  | { type: "ecc"; uuid: string }
  /** Something has changed that only another survey can tell. */
  | { type: "changed" };
