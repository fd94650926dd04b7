import type { NewEntry } from "../../core/ledger/entry.ts";
import type { GpuJob, Transition } from "../../crds/schemas/gpujob.ts";

/** Transitions kept for one job while its audit log cannot be written. */
const MAX_UNRECORDED = 256;

/** What is still to be recorded of one GpuJob. It outlives the job, and its bounded `status.history`. */
export interface JobTrail {
  name: string;
  transitions: Transition[];
  deleted: boolean;
}

/** Adds the transitions after `recorded`, and an ending for a job that was deleted before it had one. */
export function extendTrail(
  trail: JobTrail | undefined,
  { metadata, status }: GpuJob,
  { recorded, deletedAt }: { recorded: number; deletedAt?: string | undefined },
): JobTrail {
  const history = [...status.history];
  const last = history.at(-1);
  if (deletedAt && last && status.phase !== "Succeeded" && status.phase !== "Failed") {
    const message = `deleted while ${status.phase}`;
    history.push({
      sequence: last.sequence + 1,
      time: deletedAt,
      type: "Deleted",
      attempt: status.attempt,
      message,
    });
  }
  const known = Math.max(recorded, trail?.transitions.at(-1)?.sequence ?? 0);
  const transitions = [...(trail?.transitions ?? []), ...history.filter(({ sequence }) => sequence > known)];
  return {
    name: metadata.name,
    transitions: transitions.slice(-MAX_UNRECORDED),
    deleted: deletedAt !== undefined,
  };
}

/** `NodeLost` is recorded as `gpujob_node_lost`. */
export function auditEntry(uid: string, job: string, { type, ...details }: Transition): NewEntry {
  return {
    type: `gpujob${type.replace(/[A-Z]/g, "_$&").toLowerCase()}`,
    id: `${uid}/${details.sequence}`,
    data: { job, uid, ...details },
  };
}
