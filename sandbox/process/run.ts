import { spawn } from "node:child_process";
import { once } from "node:events";
import { basename } from "node:path";
import { formatDuration } from "../../core/lib/duration.ts";

export interface RunOptions {
  input?: string | undefined;
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv | undefined;
  cwd?: string | undefined;
  timeoutMs?: number | undefined;
}

export interface RunResult {
  code: number;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end, and reports how it went. Throws only if it cannot start, or is killed. */
export async function tryRun(command: string, args: string[], options: RunOptions = {}): Promise<RunResult> {
  const { input, env, cwd, timeoutMs = 120_000 } = options;
  const child = spawn(command, args, { cwd, env: { ...process.env, ...env } });
  const result = { stdout: "", stderr: "" };
  for (const stream of ["stdout", "stderr"] as const) {
    child[stream].setEncoding("utf8").on("data", (text: string) => {
      result[stream] += text;
    });
  }
  // A command may exit without reading its input; its exit code says whether that matters.
  child.stdin.on("error", () => {}).end(input);
  const timer = setTimeout(() => child.kill("SIGKILL"), timeoutMs);
  const [code, signal] = await once(child, "close").finally(() => clearTimeout(timer));
  if (code !== null) return { code, ...result };
  const why = child.killed ? `took longer than ${formatDuration(timeoutMs)}` : `was ended by ${signal}`;
  throw new Error(`${commandLine(command, args)} ${why}\n${result.stderr}${result.stdout}`.trimEnd());
}

/** Runs a command and returns what it printed. Throws what it complained of, if it fails. */
export async function run(command: string, args: string[], options: RunOptions = {}): Promise<string> {
  const { code, stdout, stderr } = await tryRun(command, args, options);
  if (code === 0) return stdout;
  throw new Error(`${commandLine(command, args)} exited with ${code}: ${(stderr || stdout).trim()}`);
}

function commandLine(command: string, args: string[]): string {
  return [basename(command), ...args].join(" ").slice(0, 300);
}
