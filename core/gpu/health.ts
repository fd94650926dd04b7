// How surveys and events begin and end a GPU's fault. The checks themselves are in health-checks.ts.
import * as z from "zod";
import { type Gpu, type GpuFault, gpuFaultSchema, gpuSchema } from "../../crds/schemas/node-inventory.ts";
import { awaitsReset, checkHealth, expectedLinks, type Problem, UNCORRECTABLE_ECC } from "./health-checks.ts";
import type { GpuEvent, Reading, Survey, Unreadable } from "./reading.ts";
import { describeXid, xidAction } from "./xid.ts";

const recordSchema = z.object({
  /** As last read. Its `fault` is the condition that the last survey found. */
  gpu: gpuSchema,
  expectedLinks: z.int(),
  reportsRecovery: z.boolean(),
  awaitsReset: z.boolean(),
  energyJoules: z.number().optional(),
});

/** All that is known of a node's GPUs since it booted, by UUID. */
export const healthSchema = z.object({
  records: z.record(z.string(), recordSchema),
  /** Faults that an event announced. Nothing will announce them again, so they stay until a reset. */
  latched: z.record(z.string(), gpuFaultSchema),
});

export type Health = z.infer<typeof healthSchema>;
type GpuRecord = z.infer<typeof recordSchema>;

export const NO_GPUS: Health = { records: {}, latched: {} };

export function gpusOf({ records, latched }: Health): Gpu[] {
  return Object.values(records)
    .map(({ gpu }) => withFault(gpu, latched[gpu.uuid] ?? gpu.fault))
    .sort((a, b) => a.index - b.index);
}

/** Returns `health` itself when the event changes nothing. */
export function afterEvent(health: Health, event: GpuEvent, now: Date): Health {
  if (event.type === "changed") return health;
  const problem =
    event.type === "ecc" ? UNCORRECTABLE_ECC : xidProblem(event.xid, health.records[event.uuid]);
  const earlier = health.latched[event.uuid];
  // The first XID is the cause, and later ones are its effects.
  if (!problem || earlier?.xid !== undefined || earlier?.reason === problem.reason) return health;
  return {
    ...health,
    latched: { ...health.latched, [event.uuid]: { ...problem, since: now.toISOString() } },
  };
}

export function afterSurvey(health: Health, { readings, unreadable }: Survey, now: Date): Health {
  const records: Health["records"] = {};
  const latched = { ...health.latched };
  for (const reading of readings) {
    const { uuid } = reading.gpu;
    const before = health.records[uuid];
    if (before && provesReset(reading, before)) delete latched[uuid];
    const links = expectedLinks(reading, readings, before?.expectedLinks ?? 0);
    records[uuid] = {
      gpu: withFault(reading.gpu, dated(checkHealth(reading, links), before, now)),
      expectedLinks: links,
      reportsRecovery: reading.recoveryAction !== undefined,
      awaitsReset: awaitsReset(reading),
      energyJoules: reading.energyJoules ?? before?.energyJoules,
    };
  }
  for (const [uuid, before] of Object.entries(health.records)) {
    records[uuid] ??= unseen(before, unreadable, now);
  }
  return { records, latched };
}

function xidProblem(xid: number, record: GpuRecord | undefined): Problem | undefined {
  const action = xidAction(xid);
  if (action === "None" || action === "RestartApplication") return undefined;
  if (action === "AskDriver" && record?.reportsRecovery) return undefined;
  return { reason: "Xid", xid, message: describeXid(xid) };
}

/** NVML has no reset counter. A reset restarts the energy meter, and ends whatever was waiting for one. */
function provesReset(reading: Reading, before: GpuRecord): boolean {
  const meterRestarted = (reading.energyJoules ?? Number.POSITIVE_INFINITY) < (before.energyJoules ?? 0);
  return (
    meterRestarted || (before.awaitsReset && reading.recoveryAction !== undefined && !awaitsReset(reading))
  );
}

function unseen(before: GpuRecord, unreadable: Unreadable[], now: Date): GpuRecord {
  const { reason, message } = unreadable.find(({ index }) => index === before.gpu.index) ?? {
    reason: "GpuLost",
    message: "the driver no longer lists this GPU; reboot the node",
  };
  return {
    ...before,
    gpu: withFault(before.gpu, dated({ reason, message }, before, now)),
    awaitsReset: before.awaitsReset || reason !== "GpuUnresponsive",
  };
}

function dated(problem: Problem | undefined, before: GpuRecord | undefined, now: Date): GpuFault | undefined {
  if (!problem) return undefined;
  const earlier = before?.gpu.fault;
  return { ...problem, since: earlier?.reason === problem.reason ? earlier.since : now.toISOString() };
}

function withFault(gpu: Gpu, fault: GpuFault | undefined): Gpu {
  return fault ? { ...gpu, fault } : gpu;
}
