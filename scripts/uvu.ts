import { spawn } from "node:child_process";
import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";

export interface Tally {
  passed: number;
  failed: number;
  skipped: number;
}

const DEADLINE_MS = 10 * 60_000;

/** Runs uvu test files in one new process, streaming its output. */
export async function runTestFiles(files: string[], env: NodeJS.ProcessEnv = process.env): Promise<Tally> {
  const child = spawn(process.execPath, [`${import.meta.dirname}/uvu-worker.ts`, ...files], {
    env,
    stdio: ["ignore", "pipe", "inherit"],
    timeout: DEADLINE_MS,
  });
  let tail = "";
  child.stdout.on("data", (chunk: Buffer) => {
    process.stdout.write(chunk);
    tail = (tail + chunk.toString()).slice(-65_536);
  });
  const [code] = await once(child, "close");
  const summary = stripVTControlCharacters(tail);
  const count = (label: string): number =>
    Number(new RegExp(`^  ${label}: +(\\d+)$`, "m").exec(summary)?.[1] ?? 0);
  // uvu swallows an error in a `before` hook and exits 0, so count what did not pass.
  const failed = count("Total") - count("Passed");
  const crashed = code !== 0 || !summary.includes("  Total:");
  return { passed: count("Passed"), failed: Math.max(failed, crashed ? 1 : 0), skipped: count("Skipped") };
}
