// A task's life. Each step also notes an event, in the same record, so that none can go unlogged.
import { z } from "zod";
import { canonicalJson, type NewEntry } from "../log/entry.ts";
import { type announcement, type Task, taskSchema } from "./api.ts";

const MAX_UNLOGGED = 32;

export type TaskProblem =
  "not-found" | "exists" | "taken" | "unqualified" | "not-claimant" | "offline" | "full";

export class TaskError extends Error {
  override readonly name = "TaskError";
  readonly problem: TaskProblem;

  constructor(problem: TaskProblem, message: string) {
    super(message);
    this.problem = problem;
  }
}

const event = z.object({ sequence: z.int(), type: z.string(), data: z.record(z.string(), z.unknown()) });

export const taskRecord = z.object({
  uid: z.string(),
  task: taskSchema,
  /** The Peer's UID, and the process of it that claimed the task. */
  claim: z.object({ uid: z.string(), instance: z.string(), requestId: z.string().optional() }).optional(),
  /** Of the last event. */
  sequence: z.int(),
  unlogged: z.array(event),
  /** It goes once its events are logged. */
  deleted: z.boolean().optional(),
});
export type TaskRecord = z.infer<typeof taskRecord>;

export interface Worker {
  name: string;
  uid: string;
  capabilities: readonly string[];
  /** Its process, while it is online. */
  instance: string | undefined;
}

/** A step returns the record itself when it has been taken already, so that a repeated call is harmless. */
export type Step = (record: TaskRecord, now: string) => TaskRecord;

type Attempted = { attempt?: number | undefined };

export function announced(
  given: z.infer<typeof announcement>,
  by: { user: string; uid: string; now: string },
): TaskRecord {
  const { id = by.uid, ...work } = given;
  const times = { announcedAt: by.now, updatedAt: by.now };
  const task: Task = { id, ...work, announcedBy: by.user, ...times, state: "open", attempt: 0 };
  return changed(
    { uid: by.uid, task, sequence: 0, unlogged: [] },
    {},
    ["task_announced", { ...work, by: by.user }],
    by.now,
  );
}

export function isSameWork({ task: a }: TaskRecord, { task: b }: TaskRecord): boolean {
  const work = (task: Task): string =>
    canonicalJson([task.title, task.description, task.repository, task.capabilities, task.data]);
  return work(a) === work(b);
}

export function lacks(worker: Worker, { capabilities }: Task): string[] {
  return capabilities.filter((capability) => !worker.capabilities.includes(capability));
}

export function isClaimOf(
  { task, claim }: TaskRecord,
  worker: Worker,
  requestId: string | undefined,
): boolean {
  return (
    task.state === "claimed" &&
    requestId !== undefined &&
    claim?.uid === worker.uid &&
    claim.requestId === requestId
  );
}

export function requireOnline({ name, instance }: Worker): string {
  if (instance === undefined)
    throw new TaskError("offline", `the Peer ${name} must be online to claim a task`);
  return instance;
}

export function claim(worker: Worker, requestId?: string): Step {
  return (record, now) => {
    const { task } = record;
    if (isClaimOf(record, worker, requestId)) return record;
    if (task.state !== "open")
      throw new TaskError("taken", `the task ${task.id} was ${task.state} by ${task.peer}`);
    const missing = lacks(worker, task);
    if (missing.length > 0)
      throw new TaskError("unqualified", `the Peer ${worker.name} lacks ${missing.join(", ")}`);
    const claimed = { ...record, claim: { uid: worker.uid, instance: requireOnline(worker), requestId } };
    const changes = {
      state: "claimed",
      peer: worker.name,
      attempt: task.attempt + 1,
      message: undefined,
    } as const;
    return changed(
      claimed,
      changes,
      ["task_claimed", { title: task.title, repository: task.repository }],
      now,
    );
  };
}

export function progress(
  worker: Worker,
  { attempt, ...news }: Attempted & Pick<Task, "progress" | "message">,
): Step {
  return (record, now) => changed(held(record, worker, attempt), news, ["task_progress", news], now);
}

export function complete(worker: Worker, { attempt, result }: Attempted & Pick<Task, "result">): Step {
  return (record, now) => {
    if (record.task.state === "completed" && isOwn(record, worker, attempt)) return record;
    const changes = { state: "completed", progress: 1, result } as const;
    return changed(held(record, worker, attempt), changes, ["task_completed", { result }], now);
  };
}

export function fail(
  worker: Worker,
  { attempt, message, retry }: Attempted & { message: string; retry?: boolean | undefined },
): Step {
  return (record, now) => {
    if (record.task.state === (retry ? "open" : "failed") && isOwn(record, worker, attempt)) return record;
    if (retry) return reoffer(message)(held(record, worker, attempt), now);
    return changed(
      held(record, worker, attempt),
      { state: "failed", message },
      ["task_failed", { message }],
      now,
    );
  };
}

export function reoffer(message: string): Step {
  return (record, now) => {
    const changes = { state: "open", peer: undefined, progress: undefined, message } as const;
    return changed(record, changes, ["task_reoffered", { message, peer: record.task.peer }], now);
  };
}

export function withdraw(by: string): Step {
  return (record, now) => changed({ ...record, deleted: true }, {}, ["task_deleted", { by }], now);
}

export function auditEntries({ uid, unlogged }: TaskRecord): NewEntry[] {
  return unlogged.map(({ sequence, type, data }) => ({ type, data, id: `${uid}/${sequence}` }));
}

export function markLogged(record: TaskRecord, sequence: number): TaskRecord {
  return { ...record, unlogged: record.unlogged.filter((event) => event.sequence > sequence) };
}

function isOwn({ task, claim }: TaskRecord, worker: Worker, attempt = task.attempt): boolean {
  return claim?.uid === worker.uid && attempt === task.attempt;
}

function held(record: TaskRecord, worker: Worker, attempt: number | undefined): TaskRecord {
  const { id, state } = record.task;
  if (state === "claimed" && isOwn(record, worker, attempt)) return record;
  throw new TaskError(
    "not-claimant",
    `the Peer ${worker.name} does not hold the task ${id}, which is ${state}`,
  );
}

function changed(
  record: TaskRecord,
  changes: Partial<Task>,
  [type, details]: [string, object],
  now: string,
): TaskRecord {
  if (record.unlogged.length >= MAX_UNLOGGED) {
    throw new TaskError(
      "full",
      `the task ${record.task.id} has ${MAX_UNLOGGED} events that wait for the audit log`,
    );
  }
  const task = { ...record.task, ...changes, updatedAt: now };
  const sequence = record.sequence + 1;
  const data = { task: task.id, attempt: task.attempt, peer: task.peer, time: now, ...details };
  return { ...record, task, sequence, unlogged: [...record.unlogged, { sequence, type, data }] };
}
