import { spawn } from "node:child_process";
import { once } from "node:events";
import { stripVTControlCharacters } from "node:util";
import { afterExit } from "../../sandbox/process/reaper.ts";
import { type Skip, skipsIn } from "./uvu-skips.ts";

export interface TestCounts {
  passed: number;
  failed: number;
  skipped: Skip[];
}

export interface TestRunOptions {
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  /** A command that runs the one after it. */
  wrapper?: string[];
  /** Prints all the output at the end, so that it does not mix with another run's. */
  holdOutput?: boolean;
}

const DEADLINE_MS = 10 * 60_000;
const KEPT_CHARACTERS = 2 ** 20;

/** Runs uvu test files in one new process. */
export async function runTestFiles(files: string[], options: TestRunOptions = {}): Promise<TestCounts> {
  const { env, wrapper = [], holdOutput = false } = options;
  const [command = "", ...args] = [
    ...wrapper,
    process.execPath,
    `${import.meta.dirname}/uvu-worker.ts`,
    ...files,
  ];
  const child = spawn(command, args, {
    env: { ...process.env, ...env },
    stdio: ["ignore", "pipe", "pipe"],
    timeout: DEADLINE_MS,
    killSignal: "SIGKILL",
  });
  const release = afterExit("kill", "-s", "KILL", String(child.pid));
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      if (!holdOutput) process.stdout.write(text);
      output = (output + text).slice(-KEPT_CHARACTERS);
    });
  }
  const [code, signal] = await once(child, "close").finally(release);
  if (holdOutput) process.stdout.write(output);

  const summary = stripVTControlCharacters(output);
  const count = (label: string): number =>
    Number([...summary.matchAll(new RegExp(`^  ${label}: +(\\d+)$`, "gm"))].at(-1)?.[1] ?? 0);
  // uvu swallows an error in a `before` hook and exits 0, so count what did not pass.
  const failed = count("Total") - count("Passed");
  const crashed = failed === 0 && (code !== 0 || count("Total") + skipsIn(summary).length === 0);
  if (crashed)
    console.log(
      `${files.length > 1 ? "The tests" : files[0]} did not finish (${signal ?? `exit code ${code}`})`,
    );
  const skipped = skipsIn(summary).map((skip) => ({
    ...skip,
    file: files.length > 1 ? "unit tests" : String(files[0]),
  }));
  // uvu saw a test that skipped itself return, and took that for a pass.
  const passed = count("Passed") - skipped.filter(({ test }) => test !== undefined).length;
  const unexplained = count("Skipped");
  if (unexplained > 0) console.log(`${unexplained} left out by test.skip or test.only, which give no reason`);
  return { passed, failed: (crashed ? 1 : failed) + unexplained, skipped };
}
