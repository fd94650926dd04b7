// Each way that a GpuJob's status can move, as a function from the old status to the new.
import { clip } from "../../crds/fields.ts";
import { type GpuJobStatus, HISTORY_LIMIT, MAX_WORKERS, type Placement } from "../../crds/schemas/gpujob.ts";
import { backoffMs } from "../lib/backoff.ts";
import type { Cause } from "./assess.ts";

const FALSE_START_BACKOFF = { firstMs: 1000, longestMs: 300_000 };
/** For a gang that had others preempted, and then could not use their room. */
const COSTLY_BACKOFF = { firstMs: 120_000, longestMs: 6 * 3_600_000 };
/** Interruptions that someone chose, which say nothing of whether the next attempt will start. */
const DELIBERATE = new Set(["Preempted", "Suspended"]);

/** No doing of the job's, so not what the costly backoff is there to slow. */
const HARDWARE = new Set(["NodeLost", "GpuFault"]);

export const SUSPENDED: Cause = { reason: "Suspended", message: "spec.suspend is true" };

const iso = (time: number): string => new Date(time).toISOString();

function recorded(status: GpuJobStatus, type: string, message: string, now: number): GpuJobStatus {
  const sequence = (status.history.at(-1)?.sequence ?? 0) + 1;
  const transition = { sequence, time: iso(now), type, attempt: status.attempt, message: clip(message) };
  return { ...status, history: [...status.history, transition].slice(-HISTORY_LIMIT) };
}

function runSecondsAt({ runSeconds = 0, startedAt = "" }: GpuJobStatus, now: number): number {
  return runSeconds + Math.max(0, Math.round((now - Date.parse(startedAt)) / 1000));
}

export function waiting(status: GpuJobStatus, { reason, message }: Cause): GpuJobStatus {
  return {
    ...status,
    phase: reason === "Suspended" ? "Suspended" : "Pending",
    reason,
    message: clip(message),
  };
}

export function admitted(status: GpuJobStatus, placement: Placement, now: number): GpuJobStatus {
  const { model, nodes, domains } = placement;
  const places = domains.length > 0 ? domains : [...new Set(nodes)];
  const where =
    places.length > 4 ? `${places.slice(0, 3).join(", ")} and ${places.length - 3} more` : places.join(", ");
  const workers = nodes.length === 1 ? "1 worker" : `${nodes.length} workers`;
  const next: GpuJobStatus = {
    ...status,
    phase: "Starting",
    reason: "",
    message: "",
    attempt: status.attempt + 1,
    placement,
    startedAt: iso(now),
    interruption: undefined,
    succeededRanks: undefined,
  };
  const caveat =
    placement.imex === "None"
      ? "; it has no IMEX channel, so NCCL_MNNVL_ENABLE=0 keeps NCCL off NVLink between workers"
      : "";
  return recorded(next, "Admitted", `placed ${workers} on ${model} in ${where}${caveat}`, now);
}

export function running(status: GpuJobStatus, now: number): GpuJobStatus {
  if (status.phase === "Running") return status;
  const next: GpuJobStatus = {
    ...status,
    phase: "Running",
    reason: "",
    message: "",
    falseStarts: undefined,
    avoidNodes: undefined,
  };
  return recorded(next, "Started", "every worker is running", now);
}

/** The gang keeps its placement, and so its GPUs, until `released`. */
export function interrupted(
  status: GpuJobStatus,
  cause: Cause & { preemptedBy?: string; displacedOthers?: boolean },
  now: number,
): GpuJobStatus {
  const { reason, message, preemptedBy, avoidNodes = [] } = cause;
  const backoff = cause.displacedOthers && !HARDWARE.has(reason) ? COSTLY_BACKOFF : FALSE_START_BACKOFF;
  const avoided = [...new Set([...(status.avoidNodes ?? []), ...avoidNodes])].slice(-MAX_WORKERS);
  const falseStart = status.phase === "Starting" && !DELIBERATE.has(reason);
  const falseStarts = falseStart ? (status.falseStarts ?? 0) + 1 : undefined;
  const retryAt = falseStarts === undefined ? undefined : iso(now + backoffMs(falseStarts, backoff));
  const next: GpuJobStatus = {
    ...waiting(status, cause),
    falseStarts,
    runSeconds: runSecondsAt(status, now),
    restarts: status.restarts + Number(reason === "WorkerFailed"),
    preemptions: reason === "Preempted" ? (status.preemptions ?? 0) + 1 : status.preemptions,
    avoidNodes: avoided.length > 0 ? avoided : undefined,
    interruption: { reason, message: clip(message), preemptedBy, retryAt },
  };
  return recorded(next, reason, message, now);
}

/** Gives back the restart that a crash spent, now that the hardware turns out to have caused it. */
export function excused(status: GpuJobStatus, cause: Cause, now: number): GpuJobStatus {
  const interruption = { ...status.interruption, reason: cause.reason, message: clip(cause.message) };
  const next = { ...waiting(status, cause), restarts: status.restarts - 1, interruption };
  return recorded(next, cause.reason, cause.message, now);
}

/** While an interrupted attempt's pods end, the job may be suspended or resumed. */
export function draining(status: GpuJobStatus, suspend: boolean): GpuJobStatus {
  if (suspend) return waiting(status, SUSPENDED);
  if (status.phase !== "Suspended") return status;
  return waiting(status, { reason: "Resuming", message: "waits for the pods of the last attempt to end" });
}

export function released(status: GpuJobStatus): GpuJobStatus {
  const interruption = status.interruption && { ...status.interruption, nodes: status.placement?.nodes };
  return { ...status, placement: undefined, startedAt: undefined, succeededRanks: undefined, interruption };
}

/** Succeeded, or Failed for the given cause. */
export function finished(status: GpuJobStatus, failure: Cause | undefined, now: number): GpuJobStatus {
  const phase = failure ? "Failed" : "Succeeded";
  const { reason = "", message = "" } = failure ?? {};
  const next: GpuJobStatus = {
    ...status,
    phase,
    reason,
    message: clip(message),
    finishedAt: iso(now),
    succeededRanks: undefined,
    runSeconds: runSecondsAt(status, now),
  };
  return recorded(next, phase, message || "every worker succeeded", now);
}
