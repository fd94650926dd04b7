import { test } from "uvu";
import * as assert from "uvu/assert";
import { tryRun } from "../../sandbox/process/run.ts";

test("a short seeded run under faults breaks no promise", async () => {
  // With this seed, every kind of fault comes early.
  const args = ["scripts/chaos.ts", "--seed=4015", "--minutes=0.35"];
  const { code, stdout, stderr } = await tryRun(process.execPath, args, { timeoutMs: 9 * 60_000 });
  assert.is(code, 0, stdout + stderr);
  assert.match(stdout, /^0 violations$/m);
});

test.run();
