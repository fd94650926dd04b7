import { z } from "zod";
import type { TaskScope } from "../../backends/etcd/task/store.ts";
import { PEER_HEADER } from "../../core/peer/identity.ts";
import {
  announcement,
  claimRequest,
  completeRequest,
  failRequest,
  nextClaimRequest,
  progressRequest,
  taskList,
  taskSchema,
  taskState,
} from "../../core/task/api.ts";
import {
  claim,
  complete,
  fail,
  progress,
  type Step,
  TaskError,
  type TaskProblem,
  type Worker,
  withdraw,
} from "../../core/task/task.ts";
import type { Peer } from "../../crds/schemas/peer.ts";
import type { PeerDirectory } from "../../services/peer/directory.ts";
import type { Tasks } from "../../services/task/tasks.ts";
import { workerOf } from "../../services/task/worker.ts";
import { GatewayError } from "../http/errors.ts";
import { durationOf } from "../http/json.ts";
import { type Call, defineRoute, type Route } from "../http/route.ts";

export interface TaskDeps {
  tasks: Tasks;
  directory: PeerDirectory;
  namespaceUid(name: string): Promise<string | undefined>;
}

const TASKS = "/v1/namespaces/:namespace/tasks";
const WRITE = { verb: "create", resource: "tasks" } as const;
/** So that a payload, inside its audit entry, is within a Log's limit on depth. */
const LIMITS = { bytes: 256 * 1024, depth: 32 };

function workerRoute<Body>(
  verb: string,
  summary: string,
  body: z.ZodType<Body>,
  step: (worker: Worker, body: Body) => Step,
): Route<TaskDeps> {
  return defineRoute({
    id: `${verb}Task`,
    method: "POST",
    path: `${TASKS}/:name/${verb}`,
    summary,
    access: WRITE,
    body,
    limits: LIMITS,
    reply: taskSchema,
    handle: async (call, deps: TaskDeps) =>
      deps.tasks.change(await scopeOf(call, deps), call.name, step(callingWorker(call, deps), call.body)),
  });
}

export const routes: Route<TaskDeps>[] = [
  defineRoute({
    id: "announceTask",
    method: "POST",
    path: TASKS,
    summary: "Offer a task to the peers that have its capabilities",
    access: WRITE,
    body: announcement,
    limits: LIMITS,
    reply: taskSchema,
    status: 201,
    handle: async (call, deps: TaskDeps) =>
      deps.tasks.announce(await scopeOf(call, deps), call.body, call.caller.username),
  }),
  defineRoute({
    id: "listTasks",
    method: "GET",
    path: TASKS,
    summary: "The tasks, oldest first, without their `data` and `result`",
    access: { verb: "get", resource: "tasks" },
    query: z.object({ state: taskState.optional(), peer: z.string().optional() }),
    reply: taskList,
    async handle(call, deps: TaskDeps) {
      const { state, peer } = call.query;
      const tasks = deps.tasks.list(await scopeOf(call, deps));
      const chosen = tasks.filter(
        (task) => (!state || task.state === state) && (!peer || task.peer === peer),
      );
      return { tasks: chosen.map(({ data: _data, result: _result, ...task }) => task) };
    },
  }),
  defineRoute({
    id: "getTask",
    method: "GET",
    path: `${TASKS}/:name`,
    summary: "One task",
    access: { verb: "get", resource: "tasks" },
    reply: taskSchema,
    handle: async (call, deps: TaskDeps) => deps.tasks.get(await scopeOf(call, deps), call.name),
  }),
  defineRoute({
    id: "deleteTask",
    method: "DELETE",
    path: `${TASKS}/:name`,
    summary: "Withdraw a task, whoever has it",
    access: { verb: "delete", resource: "tasks" },
    async handle(call, deps: TaskDeps) {
      await deps.tasks.change(await scopeOf(call, deps), call.name, withdraw(call.caller.username));
    },
  }),
  defineRoute({
    id: "claimNextTask",
    method: "POST",
    path: `${TASKS}/claim`,
    summary: "Claim the oldest open task that the calling Peer can do, if there is one in time",
    access: WRITE,
    body: nextClaimRequest,
    reply: z.object({ task: taskSchema.optional() }),
    async handle(call, deps: TaskDeps) {
      const waitMs = durationOf("wait", call.body.wait, "0", "5m");
      const scope = await scopeOf(call, deps);
      const waiting = new AbortController();
      const stop = (): void => waiting.abort();
      const timer = setTimeout(stop, waitMs);
      const stopped = waitMs ? call.linger() : call.signal;
      stopped.throwIfAborted();
      stopped.addEventListener("abort", stop);
      const next = {
        worker: () => callingWorker(call, deps),
        requestId: call.body.requestId,
        signal: waiting.signal,
      };
      const task = await deps.tasks.claimNext(scope, next).finally(() => clearTimeout(timer));
      if (!task) stopped.throwIfAborted();
      return { task };
    },
  }),
  workerRoute(
    "claim",
    "Claim a task for the calling Peer; exactly one wins",
    claimRequest,
    (worker, { requestId }) => claim(worker, requestId),
  ),
  workerRoute("progress", "Report on a task that the calling Peer holds", progressRequest, progress),
  workerRoute("complete", "End a task with its result", completeRequest, complete),
  workerRoute("fail", "End a task as failed, or give it back", failRequest, fail),
];

async function scopeOf({ namespace }: Call, { namespaceUid }: TaskDeps): Promise<TaskScope> {
  const uid = await namespaceUid(namespace);
  if (!uid) throw new GatewayError(404, `there is no namespace ${namespace}`);
  return { namespace, uid };
}

/** The Peer that the caller is. `name` or `X-Tutti-Peer` picks among several of one ServiceAccount. */
export function callingPeer(
  call: Call,
  directory: PeerDirectory,
  name = call.headers[PEER_HEADER]?.toString(),
): Peer {
  const peer = directory.peerOf(call.caller, call.namespace, name);
  if (peer) return peer;
  const which = name
    ? `the Peer ${name.slice(0, 253)}`
    : "one Peer; if it is several, name one in X-Tutti-Peer";
  throw new GatewayError(403, `${call.caller.username} is not ${which}`, { code: "NOT_A_PEER" });
}

function callingWorker(call: Call, { directory }: TaskDeps): Worker {
  return workerOf(directory, callingPeer(call, directory));
}

const ANSWERS: Record<TaskProblem, [status: number, code?: string]> = {
  "not-found": [404],
  exists: [409, "TASK_EXISTS"],
  taken: [409, "TASK_TAKEN"],
  "not-claimant": [409, "NOT_CLAIMANT"],
  offline: [409, "PEER_OFFLINE"],
  unqualified: [422, "CAPABILITY_MISSING"],
  full: [429],
};

export function translateTaskError(error: unknown): GatewayError | undefined {
  if (!(error instanceof TaskError)) return undefined;
  const [status, code] = ANSWERS[error.problem];
  // A peer that is reconnecting is back in a moment.
  return new GatewayError(status, error.message, {
    code,
    retryable: error.problem === "offline" || undefined,
  });
}
