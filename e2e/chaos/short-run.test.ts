import { test } from "uvu";
import * as assert from "uvu/assert";
import { tryRun } from "../../sandbox/process/run.ts";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";

// With this seed, every kind of fault comes early.
const args = ["e2e/chaos/main.ts", "--seed=4015", "--minutes=0.35"];
const { code, stdout, stderr } = await tryRun(process.execPath, args, { timeoutMs: 9 * 60_000 });

test("a short seeded run under faults breaks no promise", () => {
  assert.is(code, 0, stdout + stderr);
  assert.match(stdout, /^0 violations$/m);
});

test("the run's faults include cutting servers off", () => {
  const obstacle = /^No server will be cut off: (.*?)\nSeed /ms.exec(stdout)?.[1];
  if (obstacle) throw new Unavailable(obstacle);
  assert.match(stdout, / cut off /);
});

test.run();
