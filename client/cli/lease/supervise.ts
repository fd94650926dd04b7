import { spawn } from "node:child_process";
import { once } from "node:events";
import { constants } from "node:os";
import type { HeldLease } from "../../sdk/leases/holding.ts";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR2"] as const;
const REPORT_MS = 100;
/** Allowed for a SIGKILL to take effect. */
const KILL_AHEAD_MS = 200;

/**
 * A process of its own, since this one may be killed or suspended while the command runs on. It reads lines of
 * "process group, deadline on the system's monotonic clock", and kills the group then, or when its input ends.
 */
const WATCHDOG = `
let group, timer;
const kill = () => { try { if (group) process.kill(-group, "SIGKILL"); } finally { process.exit(); } };
require("node:readline").createInterface({ input: process.stdin }).on("close", kill).on("line", (line) => {
  const [id, deadline] = line.split(" ").map(Number);
  group = id;
  clearTimeout(timer);
  timer = setTimeout(kill, deadline - Number(process.hrtime.bigint()) / 1e6);
});
console.log("ready");
`;

export interface Supervisor extends Disposable {
  /** Runs the command, and whatever it starts, for no longer than the grant. Resolves to its exit code. */
  run(command: string[], held: HeldLease, env: NodeJS.ProcessEnv): Promise<number>;
}

/** Start it before asking for the Lease, so that the command is never without a watchdog. */
export async function startSupervisor(): Promise<Supervisor> {
  const watchdog = spawn(process.execPath, ["--input-type=commonjs", "--eval", WATCHDOG], {
    detached: true,
    env: {},
    stdio: ["pipe", "pipe", "ignore"],
  });
  watchdog.stdin.on("error", () => {});
  await once(watchdog.stdout, "data", { signal: AbortSignal.timeout(30_000) });

  async function run(
    [file = "", ...args]: string[],
    held: HeldLease,
    env: NodeJS.ProcessEnv,
  ): Promise<number> {
    const child = spawn(file, args, { detached: true, stdio: "inherit", env: { ...process.env, ...env } });
    const report = (): void => {
      const deadline = Number(process.hrtime.bigint()) / 1e6 + held.remainingMs() - KILL_AHEAD_MS;
      if (child.pid) watchdog.stdin.write(`${child.pid} ${deadline}\n`);
    };
    const send = (signal: NodeJS.Signals): void => signalGroup(child.pid, signal);
    const stop = (): void => send("SIGTERM");
    const kill = (): void => send("SIGKILL");
    const reports = setInterval(report, REPORT_MS);
    report();
    held.signal.addEventListener("abort", stop);
    watchdog.on("exit", kill);
    for (const signal of FORWARDED) process.on(signal, send);
    try {
      const [code, signal] = (await once(child, "exit")) as [number | null, NodeJS.Signals];
      return code ?? 128 + constants.signals[signal];
    } finally {
      kill();
      clearInterval(reports);
      held.signal.removeEventListener("abort", stop);
      watchdog.off("exit", kill).kill("SIGKILL");
      for (const signal of FORWARDED) process.off(signal, send);
    }
  }

  return { run, [Symbol.dispose]: () => void watchdog.kill("SIGKILL") };
}

function signalGroup(group: number | undefined, signal: NodeJS.Signals): void {
  try {
    if (group) process.kill(-group, signal);
  } catch {
    // All of it has ended already.
  }
}
