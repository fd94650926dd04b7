import { spawn } from "node:child_process";
import { once } from "node:events";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { tryRun } from "../../sandbox/process/run.ts";
import { runCli } from "../support/cluster.ts";
import { until } from "../support/eventually.ts";
import { processesMentioning } from "../support/processes.ts";
import { scratchDir } from "../support/scratch.ts";

// Long enough to build the servers, should this be the first test to need them.
const PATIENT = { timeoutMs: 9 * 60_000 };

test("`npm start` runs the examples, and Ctrl-C leaves no process", async () => {
  const dir = scratchDir();
  const start = spawn(process.execPath, ["scripts/start.ts", "--dir", dir]);
  const closed = once(start, "close");
  let output = "";
  for (const stream of [start.stdout, start.stderr]) {
    stream.on("data", (text) => {
      output += text;
    });
  }
  try {
    await until("the examples", () => output.includes("Ctrl-C") || start.exitCode !== null, PATIENT);
    assert.ok(output.includes("Every example is in its expected state."), output);
    assert.match(output, "no container runs");
    assert.match(
      await (await fetch(/http:\S+\/console\/\S+/.exec(output)[0])).text(),
      "<title>Tutti</title>",
    );
    assert.ok((await processesMentioning(dir)).length > 5);
  } finally {
    start.kill("SIGINT");
  }
  assert.equal(await closed, [0, null]);
  assert.equal(await processesMentioning(dir), []);
});

test("`npm start -- --once` fails when an example does not end as expected", async () => {
  const examples = join(scratchDir(), "pod.json");
  const annotations = { "sandbox.tutti.dev/expect": "Succeeded", "sandbox.tutti.dev/exit-code": "1" };
  const spec = { containers: [{ name: "main", image: "example.com/train:1" }] };
  writeFileSync(
    examples,
    JSON.stringify({ apiVersion: "v1", kind: "Pod", metadata: { name: "doomed", annotations }, spec }),
  );
  const dir = scratchDir();
  const { code, stdout } = await tryRun(process.execPath, [
    "scripts/start.ts",
    "--once",
    "--dir",
    dir,
    "--examples",
    examples,
  ]);
  assert.match(stdout, /pod\/doomed +Failed, but should be Succeeded/);
  assert.is(code, 1);
  assert.equal(await processesMentioning(dir), []);
});

test("a bad fleet or a folder with other files is refused, and nothing is touched", async () => {
  const dir = scratchDir();
  writeFileSync(join(dir, "kubeconfig"), "mine");
  assert.match(
    (await runCli(["sandbox", "up", "--dir", dir, "--fleet", "a100:1"])).stderr,
    'no model "a100"',
  );
  assert.match((await runCli(["sandbox", "up", "--dir", dir])).stderr, "is not a sandbox's folder");
  assert.equal(readdirSync(dir), ["kubeconfig"]);
  assert.is(readFileSync(join(dir, "kubeconfig"), "utf8"), "mine");
});

test.run();
