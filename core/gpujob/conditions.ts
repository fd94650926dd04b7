import { type GpuJobStatus, jobFinished } from "../../crds/schemas/gpujob.ts";
import type { Fact, Health } from "../kube/conditions.ts";

/** Waits that no amount of time will end: someone has to change something. */
const STALLING_REASONS = new Set([
  "InvalidSpec",
  "QueueNotAllowed",
  "QueueAmbiguous",
  "WekaNotAllowed",
  "VolumeNotShared",
]);

export function healthOf({ phase, reason, message }: GpuJobStatus): Health {
  const why = { reason: reason || phase, message };
  if (phase === "Failed" || STALLING_REASONS.has(reason)) return { state: "Stalled", ...why };
  return { state: phase === "Pending" || phase === "Starting" ? "Reconciling" : "Ready", ...why };
}

export function factsOf(status: GpuJobStatus): Fact[] {
  const { phase, reason, message } = status;
  const failed = phase === "Failed";
  const admitted = phase === "Starting" || phase === "Running" || jobFinished({ status });
  return [
    { type: "Admitted", holds: admitted, reason: admitted ? "Placed" : reason || phase },
    { type: "Complete", holds: phase === "Succeeded", reason: phase },
    { type: "Failed", holds: failed, reason: failed ? reason : phase, message: failed ? message : "" },
  ];
}
