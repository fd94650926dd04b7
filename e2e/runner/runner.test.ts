// The test command, on small projects of the test's own.
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { tryRun } from "../../sandbox/process/run.ts";
import { scratchDir } from "../support/scratch.ts";

const UNAVAILABLE = `import { Unavailable } from "${import.meta.resolve("../../sandbox/tools/unavailable.ts")}";`;
const lacks = (program) => `throw new Unavailable("apt-get install ${program}");`;
const file = (body) => `import { test } from "uvu"; ${UNAVAILABLE} ${body}`;
const PASSES = 'test("passes", () => {}); test.run();';

function npmTest(files, { args = [], CI = "" } = {}) {
  const cwd = scratchDir();
  for (const [path, content] of Object.entries({ ...files, "package.json": '{"type":"module"}' })) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), content);
  }
  return tryRun(process.execPath, [resolve("e2e/runner/main.ts"), ...args], { cwd, env: { CI } });
}

test("what lacks a program is skipped by name with the reason, and fails only with CI set", async () => {
  const files = {
    "e2e/one.test.ts": file(`test("needs age", () => { ${lacks("age")} }); ${PASSES}`),
    "e2e/top.test.ts": file(lacks("chromium")),
    "e2e/prepared.test.ts": file(PASSES),
    "e2e/prepared.prepare.ts": UNAVAILABLE + lacks("runc"),
  };
  const [atHome, inCi] = await Promise.all([npmTest(files), npmTest(files, { CI: "true" })]);
  for (const { stdout } of [atHome, inCi]) {
    assert.match(stdout, "apt-get install age\n  e2e/one.test.ts: needs age\n");
    assert.match(stdout, "apt-get install chromium\n  e2e/top.test.ts: every test\n");
    assert.match(stdout, "apt-get install runc\n  e2e/prepared.test.ts: every test\n");
  }
  assert.match(atHome.stdout, "3 skipped\n1 passed, 0 failed\n");
  assert.match(inCi.stdout, "1 passed, 3 failed\n");
  assert.equal([atHome.code, inCi.code], [0, 1]);
});

test("--ecosystem runs the second tier and nothing else, and takes a filter", async () => {
  const paths = ["e2e/flux.test.ts", "e2e/ecosystem/flux.test.ts", "e2e/ecosystem/kafka.test.ts"];
  const files = Object.fromEntries(paths.map((path) => [path, file(PASSES)]));
  const choices = [[], ["--ecosystem"], ["--ecosystem", "flux"], ["kafka"]];
  const runs = await Promise.all(choices.map((args) => npmTest(files, { args })));
  assert.equal(
    runs.map(({ stdout }) => stdout.match(/^e2e\S+$/gm)),
    [[paths[0]], [paths[1], paths[2]], [paths[1]], null],
  );
  assert.match(runs[3].stdout, "Run e2e/ecosystem/kafka.test.ts with --ecosystem");
  assert.is(runs[3].code, 1);
});

test("a test that is left out with no reason is a failure", async () => {
  const { code, stdout } = await npmTest({
    "e2e/skip.test.ts": file(`test.skip("left out", () => {}); ${PASSES}`),
    "e2e/only.test.ts": file(`test.only("alone", () => {}); ${PASSES}`),
    "e2e/late.test.ts": file(`${PASSES} test("after run", () => {});`),
    "e2e/empty.test.ts": file(""),
  });
  assert.match(stdout, "3 passed, 4 failed\n");
  assert.is(code, 1);
});

test.run();
