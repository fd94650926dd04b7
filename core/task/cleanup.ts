// Which tasks are offered again, and which are forgotten.
import type { TaskRecord, Worker } from "./task.ts";

/** Long enough for a peer to find another gateway replica. */
export const OFFLINE_GRACE_MS = 30_000;
const KEEP_ENDED_MS = 3_600_000;
const KEEP_ENDED = 1000;

/** Why a claimed task must be offered again, if it must. `offlineMs` is how long its claimant has been away. */
export function whyAbandoned(
  { task, claim }: TaskRecord,
  worker: Worker | undefined,
  offlineMs: number,
): string | undefined {
  if (!worker || worker.uid !== claim?.uid) return `the Peer ${task.peer} was deleted`;
  if (worker.instance === undefined)
    return offlineMs >= OFFLINE_GRACE_MS ? `the Peer ${task.peer} went offline` : undefined;
  return worker.instance === claim.instance ? undefined : `the Peer ${task.peer} was restarted`;
}

export function hasEnded({ task }: TaskRecord): boolean {
  return task.state === "completed" || task.state === "failed";
}

/** Those of a namespace's tasks that only the audit log need remember. */
export function forgettable<T extends { record: TaskRecord }>(tasks: readonly T[], now: number): T[] {
  const endedAt = ({ record }: T): number => Date.parse(record.task.updatedAt);
  const logged = tasks.filter(({ record }) => record.unlogged.length === 0);
  const old = logged
    .filter(({ record }) => !record.deleted && hasEnded(record))
    .sort((a, b) => endedAt(b) - endedAt(a))
    .filter((task, rank) => rank >= KEEP_ENDED || now - endedAt(task) > KEEP_ENDED_MS);
  return [...logged.filter(({ record }) => record.deleted), ...old];
}
