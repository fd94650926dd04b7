import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { PROXY_PREFIX } from "../../core/http/api.ts";
import { example, judge } from "../../sandbox/examples.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { run, tryRun } from "../../sandbox/process/run.ts";
import { eventually } from "../support/eventually.ts";
import { installPackage } from "../support/installed.ts";
import { processesMentioning } from "../support/processes.ts";

const { project, root, files, node } = await installPackage();
const tutti = (...args) => tryRun(node, [join(root, "bin/tutti.js"), ...args], { cwd: project });

test("the package holds no source, test or tooling", () => {
  const needed = /^(bin\/\S+\.js|dist\/npm\/.+|examples\/.+|package\.json|LICENSE|README\.md)$/;
  const unneeded = /\.test\.|(?<!\.d)\.ts$|\/(e2e|bench|scripts|kubelets)\//;
  assert.equal(
    files.filter((file) => !needed.test(file) || (unneeded.test(file) && !file.startsWith("examples/"))),
    [],
  );
});

test("every command loads, with only the declared dependencies", async () => {
  assert.match((await tutti("--help")).stdout, /\n {2}sandbox /);
  assert.match(await run(node, [join(root, "bin/tutti-agent.js"), "--help"]), "inspect");
});

test("the SDK has its types", async () => {
  const program = `import { connect } from "tutti-operator/sdk";
    const { index } = await (await connect()).log("orders").append({ type: "placed" });
    export const wrong: string = index;`;
  writeFileSync(join(project, "typed.mts"), program);
  const options = [
    "--noEmit",
    "--strict",
    "--module",
    "nodenext",
    "--types",
    "node",
    "--typeRoots",
    resolve("node_modules/@types"),
  ];
  const { stdout } = await tryRun(
    process.execPath,
    [resolve("node_modules/typescript/bin/tsc"), ...options, "typed.mts"],
    { cwd: project },
  );
  assert.is(
    stdout.trim(),
    "typed.mts(3,18): error TS2322: Type 'number' is not assignable to type 'string'.",
  );
});

test("a detached sandbox runs the examples and serves the SDK, brings a crashed server back, and goes with `down`", async () => {
  const dir = join(project, "Ada's sandbox");
  const sandbox = (...args) => tutti("sandbox", ...args, "--dir", dir);
  const nats = async () =>
    JSON.parse((await sandbox("status", "-o", "json")).stdout).servers.find(({ name }) => name === "nats-0");
  try {
    const up = await sandbox("up", "--detach");
    assert.is(up.code, 0, up.stderr);
    assert.match((await sandbox("up")).stderr, "already");

    const kubectl = new Kubectl(join(dir, "kubeconfig"));
    const examples = ["--recursive", `--filename=${join(root, "examples")}`];
    await eventually(() => kubectl.run(["apply", ...examples]));
    await eventually(async () => {
      const { items } = JSON.parse(await kubectl.run(["get", ...examples, "--output=json"]));
      assert.equal(
        items.map((item) => judge(example.parse(item))).filter(({ outcome }) => outcome !== "reached"),
        [],
      );
    });

    const crashed = await nats();
    process.kill(crashed.pid, "SIGKILL");
    await eventually(async () => ![undefined, crashed.pid].includes((await nats()).pid));
    const program = `import { connect } from "tutti-operator/sdk";
      const tutti = await connect();
      const { index } = await tutti.log("orders").append({ type: "placed", id: "1" });
      for await (const entry of tutti.log("orders").follow({ start: index })) { console.log(entry.type); break; }
      await tutti.close();`;
    writeFileSync(join(project, "program.mjs"), program);
    assert.is(
      await run("sh", ["-c", '. "$0/env" && "$1" program.mjs', dir, node], { cwd: project }),
      "placed\n",
    );
    const withoutKubectl = { env: { PATH: dir } };
    assert.match(
      await run("/bin/sh", ["-c", '. "$0/env" && kubectl get gpujobs', dir], withoutKubectl),
      "pretrain",
    );
    const script = await kubectl.run(["get", `--raw=${PROXY_PREFIX}/console/main.js`]);
    assert.match(script, "Waiting for you", "the console is served");
    assert.is((await sandbox("status")).code, 0);
  } finally {
    assert.is((await sandbox("down")).code, 0);
  }
  assert.equal(await processesMentioning(dir), []);
  assert.is((await sandbox("status")).code, 1);
  assert.equal(await sandbox("down"), { code: 0, stdout: `No sandbox is running in ${dir}.\n`, stderr: "" });
});

test.run();
