// Keeps a sandbox running for a person, as `npm start` and `tutti sandbox up` do.
import { relative } from "node:path";
import { pause } from "../../backends/clock/pause.ts";
import { backoffMs } from "../../core/lib/backoff.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { parseFleet } from "../fleet/spec.ts";
import type { Server } from "../process/server.ts";
import { shellQuote } from "../process/shell.ts";
import { stopRequested } from "../process/signals.ts";
import { SANDBOX_TOOLS, type Sandbox, startSandbox } from "../sandbox.ts";
import { findTool } from "../tools/find.ts";
import { refuseIfRunning, type SandboxStatus, serveStatus } from "./control.ts";
import { claimFolder, clearFolder, writeEnvFile } from "./folder.ts";

export interface SupervisorOptions {
  /** An absolute path. */
  dir: string;
  fleet: string;
}

const RESTART = { firstMs: 1000, longestMs: 60_000 };

/** Refuses what cannot work, and gets the servers, which takes minutes the first time. */
export async function prepareSandbox({ dir, fleet }: SupervisorOptions): Promise<void> {
  parseFleet(fleet);
  claimFolder(dir);
  await refuseIfRunning(dir);
  await Promise.all(SANDBOX_TOOLS.map(findTool));
}

/**
 * Runs a prepared sandbox for a person: `status` and `down` can find it, and a server that crashes is started again. It
 * stops when `use` is done, or at Ctrl-C.
 */
export async function superviseSandbox(
  options: SupervisorOptions,
  use: (sandbox: Sandbox) => Promise<void>,
): Promise<void> {
  const { dir, fleet } = options;
  let phase: SandboxStatus["phase"] = "Starting";
  let servers: Server[] = [];
  await using resources = new AsyncDisposableStack();
  const describe = ({ name, pid, logFile }: Server): SandboxStatus["servers"][number] => ({
    name,
    pid,
    logFile,
  });
  resources.defer(
    await serveStatus(dir, () => ({ phase, pid: process.pid, fleet, servers: servers.map(describe) })),
  );
  clearFolder(dir);
  const sandbox = await startSandbox({ dir, fleet });
  resources.defer(sandbox.stop);
  writeEnvFile(dir, sandbox.tutti.env, await findTool("kubectl"));
  servers = sandbox.servers;
  for (const server of servers) {
    server.onCrash = async (error) => {
      console.error(`${messageOf(error)}\nStarting it again.`);
      for (let failures = 1; !server.running; failures++) {
        await pause(backoffMs(failures, RESTART));
        if (phase !== "Running") return;
        await server.start().catch((failure) => console.error(messageOf(failure)));
      }
    };
  }
  phase = "Running";
  try {
    await Promise.race([stopRequested(), use(sandbox)]);
  } finally {
    phase = "Stopping";
  }
}

/** For `superviseSandbox`, to keep the sandbox until it is told to stop. */
export function forever(): Promise<never> {
  return new Promise(() => {});
}

/** What to tell someone whose sandbox is ready. */
export function welcome({ dir, fleet }: SupervisorOptions): string {
  const nearby = relative(process.cwd(), dir);
  const shown = nearby.startsWith("..") ? dir : `./${nearby}`;
  const nodes = [...parseFleet(fleet)].map(([model, count]) => `${count} ${model}`).join(", ") || "none";
  return [
    `The sandbox is ready, and keeps its logs in ${shown}.`,
    `The control plane is real. The GPU nodes (${nodes}) are simulated: no container runs on them.`,
    "",
    "To point kubectl and tutti at it, in any shell:",
    `  . ${shellQuote(`${shown}/env`)}`,
    "  kubectl get gpujobs,nodes",
  ].join("\n");
}
