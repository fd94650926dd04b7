// How `tutti sandbox status` and `down` reach a running sandbox.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { readFile, rm, writeFile } from "node:fs/promises";
import { createServer } from "node:http";
import { join } from "node:path";
import { z } from "zod";
import { freePort, LOOPBACK } from "../process/ports.ts";
import { httpGet } from "../process/probe.ts";
import { until } from "../wait.ts";
import { STATE_FILE } from "./folder.ts";

const STATE_VERSION = 1;
const state = z.object({ version: z.number(), statusUrl: z.string().startsWith(`http://${LOOPBACK}:`) });

const sandboxStatus = z.object({
  phase: z.enum(["Starting", "Running", "Stopping"]),
  pid: z.number(),
  fleet: z.string(),
  servers: z.array(z.object({ name: z.string(), pid: z.number().optional(), logFile: z.string() })),
});
export type SandboxStatus = z.infer<typeof sandboxStatus>;

/**
 * Lets other processes find this one through its folder, and keeps a second sandbox out of that folder. They ask it
 * rather than trust a saved pid, which another program may have by then. Returns what withdraws the offer.
 */
export async function serveStatus(dir: string, status: () => SandboxStatus): Promise<() => Promise<void>> {
  const secretPath = `/${randomUUID()}`;
  const port = await freePort();
  const server = createServer((request, response) => {
    if (request.url === secretPath) response.end(JSON.stringify(status()));
    else response.writeHead(404).end();
  });
  await once(server.listen(port, LOOPBACK).unref(), "listening");
  const file = join(dir, STATE_FILE);
  const text = JSON.stringify({
    version: STATE_VERSION,
    statusUrl: `http://${LOOPBACK}:${port}${secretPath}`,
  });
  const create = (): Promise<void> => writeFile(file, text, { flag: "wx", mode: 0o600 });
  await create().catch(async () => {
    await refuseIfRunning(dir);
    await rm(file, { force: true });
    await create();
  });
  return () => rm(file, { force: true });
}

export async function refuseIfRunning(dir: string): Promise<void> {
  if (!(await readStatus(dir))) return;
  throw new Error(
    `A sandbox is running in ${dir} already. Stop it with \`tutti sandbox down\`, or choose another --dir.`,
  );
}

/** Undefined when no sandbox runs in this folder. */
export async function readStatus(dir: string): Promise<SandboxStatus | undefined> {
  const saved = await readFile(join(dir, STATE_FILE), "utf8")
    .then(JSON.parse)
    .catch(() => undefined);
  if (saved?.version > STATE_VERSION)
    throw new Error(`A newer Tutti started the sandbox in ${dir}; use that one`);
  try {
    return sandboxStatus.parse(JSON.parse(await httpGet(state.parse(saved).statusUrl)));
  } catch (error) {
    if (error instanceof Error && error.name === "AbortError") {
      throw new Error(`The sandbox in ${dir} does not answer. If it is suspended, resume it first.`);
    }
    return undefined;
  }
}

/** Stops the sandbox of a folder and waits until it has gone. False if there was none. */
export async function stopSandbox(dir: string): Promise<boolean> {
  const status = await readStatus(dir);
  if (!status) return false;
  process.kill(status.pid, "SIGTERM");
  await until("the sandbox to stop", async () => !(await readStatus(dir)) && !isAlive(status.pid));
  return true;
}

function isAlive(pid: number): boolean {
  try {
    process.kill(pid, 0);
    // In a container that has no init process, what has ended may stay listed as a zombie.
    return process.platform !== "linux" || !/^State:\s+Z/m.test(readFileSync(`/proc/${pid}/status`, "utf8"));
  } catch {
    return false;
  }
}
