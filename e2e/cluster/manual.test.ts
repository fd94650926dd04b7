// Follows docs/agents/tutorial.md: saves its files, runs its commands in one shell, and compares what they print.
import { chmodSync, copyFileSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse, stringify } from "yaml";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { tryRun } from "../../sandbox/process/run.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs } from "../support/gangs.ts";
import { scratchDir } from "../support/scratch.ts";

const tutorial = readFileSync(join(PACKAGE_ROOT, "docs/agents/tutorial.md"), "utf8");
const blocks = (language) =>
  [...tutorial.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(([, text]) => text);
const steps = blocks("console")
  .flatMap((block) => block.split(/^\$ /m).slice(1))
  .map((step) => step.trimEnd().split("\n"));
const STEP = "--- next step ---";

const cluster = await sharedCluster();
const { ns, pool } = await Gangs.on(cluster, "gb200:4");
test.after(Gangs.clear);

/** A folder with the tutorial's files, the two commands, and a kubeconfig for the test's own namespace. */
async function prepare(dir) {
  for (const text of blocks("yaml")) writeFileSync(join(dir, /^# (.+)/.exec(text)[1]), text);
  const job = parse(readFileSync(join(dir, "job.yaml"), "utf8"));
  Object.assign(job.spec.template.spec, pool.scheduling);
  writeFileSync(join(dir, "job.yaml"), stringify(job));
  symlinkSync(await findTool("kubectl"), join(dir, "kubectl"));
  writeFileSync(
    join(dir, "tutti"),
    `#!/bin/sh\nexec "${process.execPath}" "${PACKAGE_ROOT}/bin/tutti.js" "$@"\n`,
  );
  chmodSync(join(dir, "tutti"), 0o755);
  const kubeconfig = join(dir, "kubeconfig");
  copyFileSync(cluster.kubeconfig, kubeconfig);
  await new Kubectl(kubeconfig).run(["config", "set-context", "--current", `--namespace=${ns.name}`]);
  return {
    PATH: `${dir}:${process.env.PATH}`,
    KUBECONFIG: kubeconfig,
    KUBECACHEDIR: join(dir, "cache"),
    TUTTI_GATEWAY: undefined,
    TUTTI_TOKEN: undefined,
  };
}

test("a policy holds a job, two approve, it fails, is recorded and warned of, and the log proves it", async () => {
  const dir = scratchDir();
  const script = [
    "set -e",
    "exec 2>&1",
    `cd "${dir}"`,
    ...steps.flatMap(([command]) => [command, `echo; echo '${STEP}'`]),
  ];
  const { code, stdout } = await tryRun("bash", ["-c", script.join("\n")], {
    env: await prepare(dir),
    timeoutMs: 180_000,
  });
  const printed = stdout.split(STEP);
  assert.is(
    code,
    0,
    code === 0 ? "" : `${steps[printed.length - 1]?.[0]}\n${printed.at(-1)}\n${await ns.describe()}`,
  );
  assert.ok(steps.length > 15);
  for (const [index, [command, ...expected]] of steps.entries()) {
    const pattern = expected.join("\n").split("…").map(RegExp.escape).join(".*");
    assert.match(printed[index], new RegExp(pattern), `${command}\n${printed[index]}`);
  }
});

test.run();
