import { spawn } from "node:child_process";
import { on, once } from "node:events";
import { constants } from "node:os";
import type { HeldLease } from "../../sdk/lease/renewer.ts";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const;
const REPORT_MS = 100;
/** Allowed for a SIGKILL to take effect. */
const KILL_AHEAD_MS = 200;

interface Order {
  /** On the system's monotonic clock. */
  deadline: number;
  start?: { command: string[]; env: NodeJS.ProcessEnv };
  signal?: NodeJS.Signals;
}

type News =
  | { group: number }
  | { failure: { code: string; message: string } }
  | { code: number | null; signal: NodeJS.Signals };

/**
 * A process of its own, since this one may be killed or suspended at any moment. It starts the command itself, so
 * that none ever runs unknown to it, and kills the command's group at the deadline or when this process is gone.
 */
const WATCHDOG = `
let group, timer;
const send = (signal) => { try { if (group) process.kill(-group, signal); } catch {} };
const kill = () => send("SIGKILL");
const ended = (code, signal) => { kill(); group = undefined; process.send({ code, signal }); };
process.on("exit", kill).on("disconnect", () => process.exit()).on("message", ({ deadline, start, signal }) => {
  const leftMs = deadline - Number(process.hrtime.bigint()) / 1e6;
  clearTimeout(timer);
  timer = setTimeout(kill, Math.max(0, leftMs));
  if (signal) send(signal);
  if (!start) return;
  if (leftMs <= 0) return ended(null, "SIGKILL");
  const failed = ({ code, message }) => process.send({ failure: { code, message } });
  try {
    const [file, ...args] = start.command;
    const options = { detached: true, stdio: "inherit", env: start.env };
    group = require("node:child_process").spawn(file, args, options).on("error", failed).on("exit", ended).pid;
    if (group) process.send({ group });
  } catch (error) {
    failed(error);
  }
});
process.send("ready");
`;

/** The command could not be started. `code` is the system's, such as ENOENT. */
export class SpawnError extends Error {
  readonly code: string;

  constructor({ code, message }: { code: string; message: string }) {
    super(message);
    this.code = code;
  }
}

export interface Supervisor extends Disposable {
  /** Runs the command, and whatever it starts, for no longer than the grant. Resolves to its exit code. */
  run(command: string[], held: HeldLease, env: NodeJS.ProcessEnv): Promise<number>;
}

/** Start it before asking for the Lease, so that its start-up takes nothing from the grant. */
export async function startSupervisor(): Promise<Supervisor> {
  const watchdog = spawn(process.execPath, ["--input-type=commonjs", "--eval", WATCHDOG], {
    detached: true,
    env: {},
    stdio: ["inherit", "inherit", "inherit", "ipc"],
  });
  await once(watchdog, "message", { signal: AbortSignal.timeout(30_000) });

  async function exitCode(): Promise<number> {
    let group: number | undefined;
    for await (const [news] of on(watchdog, "message", { close: ["disconnect"] }) as AsyncIterable<[News]>) {
      if ("failure" in news) throw new SpawnError(news.failure);
      if ("group" in news) group = news.group;
      else return news.code ?? 128 + constants.signals[news.signal];
    }
    // The watchdog has died, and the command must not go on without one.
    if (group) killGroup(group);
    return 128 + constants.signals.SIGKILL;
  }

  async function run(command: string[], held: HeldLease, env: NodeJS.ProcessEnv): Promise<number> {
    if (!watchdog.connected) throw new Error("the watchdog has died, so the command was not started");
    const order = (more: Omit<Order, "deadline"> = {}): void => {
      const deadline = Number(process.hrtime.bigint()) / 1e6 + held.remainingMs() - KILL_AHEAD_MS;
      // A failure means that the watchdog has died, which `exitCode` hears of.
      watchdog.send({ deadline, ...more } satisfies Order, () => {});
    };
    const send = (signal: NodeJS.Signals): void => order({ signal });
    const stop = (): void => send("SIGTERM");
    const reports = setInterval(order, REPORT_MS);
    held.signal.addEventListener("abort", stop);
    for (const signal of FORWARDED) process.on(signal, send);
    order({ start: { command, env: { ...process.env, ...env } } });
    try {
      return await exitCode();
    } finally {
      clearInterval(reports);
      held.signal.removeEventListener("abort", stop);
      for (const signal of FORWARDED) process.off(signal, send);
    }
  }

  return { run, [Symbol.dispose]: () => void watchdog.kill("SIGKILL") };
}

function killGroup(group: number): void {
  try {
    process.kill(-group, "SIGKILL");
  } catch {
    // All of it has ended already.
  }
}
