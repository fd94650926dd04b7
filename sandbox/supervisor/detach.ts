import { fork } from "node:child_process";
import { closeSync, openSync } from "node:fs";
import { join } from "node:path";
import { lastLines } from "../process/logs.ts";
import { EXTENSION } from "../tutti/manifests.ts";
import { SUPERVISOR_LOG } from "./folder.ts";
import type { SupervisorOptions } from "./supervisor.ts";

/** Runs a prepared sandbox in a process that outlives this one, and returns once it is ready. */
export async function detachSandbox({ dir, fleet }: SupervisorOptions): Promise<void> {
  const logFile = join(dir, SUPERVISOR_LOG);
  const log = openSync(logFile, "w");
  const child = fork(join(import.meta.dirname, `detached${EXTENSION}`), [dir, fleet], {
    detached: true,
    stdio: ["ignore", log, log, "ipc"],
  });
  closeSync(log);
  await new Promise((resolve, reject) => {
    child.once("message", resolve).once("error", reject);
    child.once("exit", () =>
      reject(new Error(lastLines(logFile, 40) || "The sandbox was stopped while it started")),
    );
  });
  child.disconnect();
  child.unref();
}
