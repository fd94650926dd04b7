import { type ChildProcess, fork } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { formatDuration } from "../core/lib/duration.ts";

/** What a child sends: the answer to a request, or news of its own. Id 0 says that it has started. */
export type ChildMessage = { id: number; answer?: unknown; error?: string } | { event: unknown };

export class DeadlineError extends Error {}

// Apart from the caller's deadline, so that a busy node is not mistaken for a hung one.
const START_TIMEOUT_MS = 60_000;
const EXIT_WAIT_MS = 1000;

/** A process that makes calls which may never return, or may crash it. */
export class Child<Request, Event = never> {
  readonly #process: ChildProcess;
  readonly #waiting = new Map<number, PromiseWithResolvers<unknown>>();
  readonly #started: Promise<unknown>;
  readonly #exit = Promise.withResolvers<void>();
  #death: Error | undefined;
  #lastId = 0;

  constructor(role: "nvml-child" | "weka-child", onEvent?: (event: Event) => void) {
    this.#process = fork(process.argv[1] ?? "", [role], {
      execArgv: [],
      // A thread for every call that may be stuck at once.
      env: { ...process.env, UV_THREADPOOL_SIZE: role === "weka-child" ? "66" : "1" },
      // Not our own output, which a child stuck in the kernel would keep open for ever.
      stdio: ["ignore", "ignore", "pipe", "ipc"],
    });
    this.#process.stderr?.on("data", (chunk: Buffer) => process.stderr.write(chunk));
    this.#process.on("message", (message: ChildMessage) => {
      if ("event" in message) onEvent?.(message.event as Event);
      else if (message.error === undefined) this.#waiting.get(message.id)?.resolve(message.answer);
      else this.#waiting.get(message.id)?.reject(new Error(message.error));
    });
    this.#process.on("error", (error) => {
      if (this.#process.pid === undefined) this.#ended(`its process did not start: ${error.message}`);
    });
    this.#process.on("exit", (code, signal) => this.#ended(`its process ended with ${signal ?? code}`));
    this.#started = this.#answerTo(0, START_TIMEOUT_MS);
    this.#started.catch(() => this.#process.kill("SIGKILL"));
  }

  /** False for as long as the kernel holds it in a call, even after it has been killed. */
  get hasExited(): boolean {
    return this.#death !== undefined;
  }

  async ask<Answer>(request: Request, timeoutMs: number): Promise<Answer> {
    await this.#started;
    if (this.#death) throw this.#death;
    const id = ++this.#lastId;
    // A failure to send shows as the process's end.
    this.#process.send({ id, request }, () => {});
    return (await this.#answerTo(id, timeoutMs)) as Answer;
  }

  /** Waits only briefly for the end, which may never come. */
  async kill(): Promise<void> {
    this.#process.kill("SIGKILL");
    await Promise.race([this.#exit.promise, sleep(EXIT_WAIT_MS, undefined, { ref: false })]);
  }

  async #answerTo(id: number, timeoutMs: number): Promise<unknown> {
    const answer = Promise.withResolvers<unknown>();
    const expire = (): void => answer.reject(new DeadlineError(`no answer in ${formatDuration(timeoutMs)}`));
    // If it was this process that stalled, the answer is already in the pipe: read that first.
    const timer = setTimeout(() => setImmediate(expire), timeoutMs);
    this.#waiting.set(id, answer);
    try {
      return await answer.promise;
    } finally {
      clearTimeout(timer);
      this.#waiting.delete(id);
    }
  }

  #ended(how: string): void {
    this.#death = new Error(how);
    this.#exit.resolve();
    for (const answer of this.#waiting.values()) answer.reject(this.#death);
  }
}
