import { z } from "zod";
import { messageOf } from "../../core/lib/errors.ts";
import { PEER_HEADER } from "../../core/peer/identity.ts";
import { type Announcement, type Task, taskList, taskSchema } from "../../core/task/api.ts";
import { clip } from "../../crds/fields.ts";
import type { Connection } from "./connection.ts";
import { TuttiError } from "./errors.ts";
import { retryThroughOutages } from "./reconnect.ts";
import { retrying } from "./retry.ts";
import { path, type Request, type Transport } from "./transport.ts";

const RETRY_MS = 30_000;
const LONGEST_WAIT_MS = 5 * 60_000;
const maybeTask = z.object({ task: taskSchema.optional() });

/** A task as its claim gave it. With `attempt`, a call fails once the task has been claimed again. */
export type Claimed = Pick<Task, "id"> & Partial<Pick<Task, "attempt">>;
export type Progress = Pick<Task, "progress" | "message">;

/** A namespace's tasks. Claiming and reporting act as a Peer, which must be online. */
export class Tasks {
  readonly #transport: Transport;
  readonly #path: string;
  readonly #headers: Record<string, string>;

  constructor({ transport, namespace }: Connection, peer: string | undefined = process.env.TUTTI_PEER) {
    this.#transport = transport;
    this.#path = path`/v1/namespaces/${namespace}/tasks`;
    this.#headers = peer ? { [PEER_HEADER]: peer } : {};
  }

  announce(task: Announcement): Promise<Task> {
    return this.#call(taskSchema, {
      method: "POST",
      path: "",
      body: { ...task, id: task.id ?? crypto.randomUUID() },
    });
  }

  /** Oldest first, without `data` and `result`. */
  async list(query: Partial<Pick<Task, "state" | "peer">> = {}): Promise<Task[]> {
    return (await this.#call(taskList, { method: "GET", path: "", query })).tasks;
  }

  get(id: string): Promise<Task> {
    return this.#call(taskSchema, { method: "GET", path: path`/${id}` });
  }

  async delete(id: string): Promise<void> {
    await this.#transport.text({ method: "DELETE", path: `${this.#path}${path`/${id}`}` });
  }

  /** Throws `UCXL-409-TASK_TAKEN` for all but one of those who try. */
  claim(id: string): Promise<Task> {
    return this.#call(taskSchema, {
      method: "POST",
      path: path`/${id}/claim`,
      body: { requestId: crypto.randomUUID() },
    });
  }

  /** The oldest open task that the Peer can do, or undefined if none comes within `wait`. */
  claimNext({ wait, signal }: { wait?: string; signal?: AbortSignal } = {}): Promise<Task | undefined> {
    return this.#claimNext({ wait, requestId: crypto.randomUUID() }, signal);
  }

  progress(task: Claimed, news: Progress): Promise<Task> {
    return this.#report(task, "progress", news);
  }

  complete(task: Claimed, result?: unknown): Promise<Task> {
    return this.#report(task, "complete", { result });
  }

  /** With `retry`, the task is offered again. */
  fail(task: Claimed, message: string, { retry = false } = {}): Promise<Task> {
    return this.#report(task, "fail", { message: clip(message.toWellFormed()), retry });
  }

  /** Does one task after another, until `signal` aborts. What `handle` returns completes a task; what it throws fails it. */
  async work(
    handle: (task: Task, report: (news: Progress) => Promise<unknown>) => unknown,
    { signal }: { signal?: AbortSignal } = {},
  ): Promise<void> {
    while (!signal?.aborted) {
      const request = { wait: "1m", requestId: crypto.randomUUID() };
      const task = await retryThroughOutages(() => this.#claimNext(request, signal), signal);
      if (!task) continue;
      try {
        const result = await handle(task, (news) => this.progress(task, news));
        await retryThroughOutages(() => this.complete(task, result), signal);
      } catch (error) {
        await retryThroughOutages(() => this.fail(task, messageOf(error)), signal).catch(unlessLost);
      }
    }
  }

  async #claimNext(body: object, signal: AbortSignal | undefined): Promise<Task | undefined> {
    const timeoutMs = LONGEST_WAIT_MS + RETRY_MS;
    return (await this.#call(maybeTask, { method: "POST", path: "/claim", body, timeoutMs, signal })).task;
  }

  #report({ id, attempt }: Claimed, verb: string, body: object): Promise<Task> {
    return this.#call(taskSchema, { method: "POST", path: path`/${id}/${verb}`, body: { attempt, ...body } });
  }

  /** Every call here is safe to repeat. */
  #call<T>(schema: z.ZodType<T>, request: Request): Promise<T> {
    const whole = { ...request, path: `${this.#path}${request.path}`, headers: this.#headers };
    return retrying(() => this.#transport.json(schema, whole), { forMs: RETRY_MS, signal: request.signal });
  }
}

/** A task that was withdrawn, or given to another, is no longer this worker's concern. */
function unlessLost(error: unknown): void {
  if (!(error instanceof TuttiError && (error.status === 404 || error.code === "UCXL-409-NOT_CLAIMANT")))
    throw error;
}
