import type { NewEntry } from "../../core/log/entry.ts";
import type { GpuJob, Transition } from "../../crds/schemas/gpujob.ts";

/** Transitions kept for one job while its audit log cannot be written. */
const MAX_UNRECORDED = 256;

/** What is still to be recorded of one GpuJob. It outlives the job, and its bounded `status.history`. */
export interface JobBacklog {
  name: string;
  attempt: number;
  transitions: Transition[];
  /** Its last transition, recorded or not, is its end. */
  ended: boolean;
  deleted: boolean;
}

/** Adds the transitions after `recorded`, and an ending for a job that was deleted before it had one. */
export function extendBacklog(
  jobBacklog: JobBacklog | undefined,
  { metadata, status }: GpuJob,
  { recorded, deletedAt }: { recorded: number; deletedAt?: string | undefined },
): JobBacklog {
  const history = [...status.history];
  const last = history.at(-1);
  const finished = status.phase === "Succeeded" || status.phase === "Failed";
  if (deletedAt && last && !finished) {
    const message = `deleted while ${status.phase}`;
    history.push({
      sequence: last.sequence + 1,
      time: deletedAt,
      type: "Deleted",
      attempt: status.attempt,
      message,
    });
  }
  const known = Math.max(recorded, jobBacklog?.transitions.at(-1)?.sequence ?? 0);
  const transitions = [
    ...(jobBacklog?.transitions ?? []),
    ...history.filter(({ sequence }) => sequence > known),
  ];
  return {
    name: metadata.name,
    attempt: status.attempt,
    transitions: transitions.slice(-MAX_UNRECORDED),
    ended: finished || deletedAt !== undefined,
    deleted: deletedAt !== undefined,
  };
}

/** The ending of a job that went, with its history, before a leader had recorded one. */
export function backlogOfVanished(
  { name, attempt }: Pick<JobBacklog, "name" | "attempt">,
  recorded: number,
  time: string,
): JobBacklog {
  const message = "found deleted by a new leader; what happened to it since its previous entry is not known";
  const ending: Transition = { sequence: recorded + 1, time, type: "Deleted", attempt, message };
  return { name, attempt, transitions: [ending], ended: true, deleted: true };
}

/** `NodeLost` is recorded as `gpujob_node_lost`. */
export function auditEntry(uid: string, job: string, { type, ...details }: Transition): NewEntry {
  return {
    type: `gpujob${type.replace(/[A-Z]/g, "_$&").toLowerCase()}`,
    id: `${uid}/${details.sequence}`,
    data: { job, uid, ...details },
  };
}
