import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { tryRun } from "../../sandbox/process/run.ts";
import { scratchDir } from "../support/scratch.ts";

const cwd = scratchDir();
const cli = join(import.meta.dirname, "..", "..", "bin", "tutti.js");
const simulate = (args, input?) =>
  tryRun(process.execPath, [cli, "simulate", "--fleet", "gb200:18", ...args], { cwd, input });
const TRACE = "submit_seconds,duration_seconds,gpus\n0,7200,40\n60,3600,64\n120,600,16\n";

test("a trace is replayed beside the baseline, and drawn", async () => {
  writeFileSync(join(cwd, "trace.csv"), TRACE);
  const { code, stdout } = await simulate(["--trace", "trace.csv", "--limit-factor", "1.5", "--html"]);
  assert.is(code, 0);
  assert.match(stdout, "3 jobs on 18 nodes with 72 GPUs");
  assert.match(stdout, /^16 +1 +0s +2h58m/m);
  assert.match(readFileSync(join(cwd, "simulation.html"), "utf8"), "<h1>trace.csv on gb200:18</h1>");
});

test("a bad line fails the command, and is named", async () => {
  const { code, stderr } = await simulate(["--trace", "-"], `${TRACE}180,60,many\n`);
  assert.equal(
    [code, stderr],
    [1, 'error: -: line 5: gpus is "many"; it must be a whole number, 1 or more\n'],
  );
});

test("input past a limit is refused by name", async () => {
  const cases = [
    [["--trace", "/dev/zero"], "/dev/zero: it is larger than the limit of 32 MiB"],
    [["--trace", "-", "--limit-factor", "0.5"], "a number from 1 to 1000"],
  ];
  for (const [args, expected] of cases) assert.match((await simulate(args, "")).stderr, expected);
});

test.run();
