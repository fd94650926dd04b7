import { type ChildProcess, spawn } from "node:child_process";
import { EventEmitter } from "node:events";
import { closeSync, mkdirSync, openSync } from "node:fs";
import { dirname } from "node:path";
import { messageOf } from "../../core/lib/errors.ts";
import { until } from "../wait.ts";
import { lastLines, logExcerpt } from "./logs.ts";
import { killAfterExit } from "./reaper.ts";

export interface ServerSpec {
  name: string;
  command: string;
  args: string[];
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv | undefined;
  cwd?: string | undefined;
  gid?: number | undefined;
  /** Gets the output of every run, one after another. */
  logFile: string;
  /** Asked until it answers true. Without it the server is ready once it is spawned. */
  isReady?: (() => boolean | Promise<boolean>) | undefined;
  readyTimeoutMs?: number;
}

/** Gives a server a group id by its name, so that a firewall can tell its packets from the others'. */
export type GroupOf = (name: string) => number | undefined;

interface Life {
  child: ChildProcess;
  ended: Promise<void>;
  /** Aborted when the process ends, with the reason. */
  alive: AbortSignal;
  endIsExpected: boolean;
  wasReady?: boolean;
  paused?: boolean;
}

const READY_TIMEOUT_MS = 120_000;
const GRACE_MS = 10_000;

/** One supervised process, which never outlives this one. It can be killed, paused and started again. */
export class Server {
  readonly #spec: ServerSpec;
  #life: Life | undefined;
  readonly events = new EventEmitter<{ pause: [] }>();
  /** Called when a process that had become ready ends without having been told to. */
  onCrash: ((error: Error) => unknown) | undefined;

  constructor(spec: ServerSpec) {
    this.#spec = spec;
  }

  get name(): string {
    return this.#spec.name;
  }

  get logFile(): string {
    return this.#spec.logFile;
  }

  get running(): boolean {
    return this.#life !== undefined && !this.#life.alive.aborted;
  }

  /** It has become ready, and is neither paused nor on its way out. */
  get serving(): boolean {
    const { wasReady = false, paused, endIsExpected } = this.#life ?? {};
    return this.running && wasReady && !paused && !endIsExpected;
  }

  get pid(): number | undefined {
    return this.running ? this.#life?.child.pid : undefined;
  }

  /** Starts it unless it is running, and waits until it is ready. A failure shows the end of its log. */
  async start(): Promise<void> {
    if (!this.#life || !this.running) this.#life = this.#spawn();
    const { isReady = () => this.pid !== undefined, readyTimeoutMs = READY_TIMEOUT_MS } = this.#spec;
    try {
      await until("it to be ready", isReady, { timeoutMs: readyTimeoutMs, signal: this.#life.alive });
      this.#life.wasReady = true;
    } catch (error) {
      await this.kill();
      throw this.#failure(`did not start. ${messageOf(error)}`);
    }
  }

  /** SIGTERM, then SIGKILL if it is still there after the grace period. */
  async stop(graceMs = GRACE_MS): Promise<void> {
    const timer = setTimeout(() => this.#signal("SIGKILL"), graceMs);
    await this.#end("SIGTERM");
    clearTimeout(timer);
  }

  kill(): Promise<void> {
    return this.#end("SIGKILL");
  }

  /** Kills it if it is running, and starts it again on the same ports and data. */
  async restart(): Promise<void> {
    await this.kill();
    await this.start();
  }

  pause(): void {
    this.#signal("SIGSTOP");
    if (this.#life) this.#life.paused = true;
    this.events.emit("pause");
  }

  resume(): void {
    this.#signal("SIGCONT");
    if (this.#life) this.#life.paused = false;
  }

  /** The last lines of its log. */
  tail(lines = 20): string {
    return lastLines(this.logFile, lines);
  }

  #spawn(): Life {
    const { command, args, env, cwd, gid, logFile } = this.#spec;
    mkdirSync(dirname(logFile), { recursive: true });
    const log = openSync(logFile, "a");
    // In a process group of its own, so that Ctrl-C reaches only us, and we choose the order of the shutdown.
    const child = spawn(command, args, {
      cwd,
      gid,
      env: { ...process.env, ...env },
      detached: true,
      stdio: ["ignore", log, log],
    });
    closeSync(log);
    const release = child.pid === undefined ? undefined : killAfterExit(child.pid);
    const alive = new AbortController();
    const ended = Promise.withResolvers<void>();
    const life: Life = { child, ended: ended.promise, alive: alive.signal, endIsExpected: false };
    const finish = (how: string): void => {
      this.#signal("SIGKILL");
      release?.();
      alive.abort(new Error(`It ${how}`));
      ended.resolve();
      if (life.wasReady && !life.endIsExpected) this.onCrash?.(this.#failure(how));
    };
    child.once("error", (error) => finish(`could not be run: ${error.message}`));
    child.once("exit", (code, signal) => finish(signal ? `was ended by ${signal}` : `exited with ${code}`));
    return life;
  }

  async #end(signal: NodeJS.Signals): Promise<void> {
    if (!this.#life) return;
    this.#life.endIsExpected = true;
    this.#signal(signal);
    this.resume();
    await this.#life.ended;
  }

  #signal(signal: NodeJS.Signals): void {
    if (this.pid === undefined) return;
    try {
      process.kill(-this.pid, signal);
    } catch {
      // The whole group has ended already.
    }
  }

  #failure(what: string): Error {
    return new Error(`${this.name} ${what}. ${logExcerpt(this.logFile)}`);
  }
}

/** Starts servers side by side. If one fails, none is left running. */
export async function startAll(servers: Server[]): Promise<void> {
  try {
    await Promise.all(servers.map((server) => server.start()));
  } catch (error) {
    await killAll(servers);
    throw error;
  }
}

export async function killAll(servers: Server[]): Promise<void> {
  await Promise.all(servers.map((server) => server.kill()));
}
