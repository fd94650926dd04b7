// Follows each page of the manual that has `console` blocks, as docs/internals/testing.md#the-manual describes.
import { copyFileSync, globSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseAllDocuments, stringify } from "yaml";
import { NODE_LABELS } from "../../crds/schemas/node-inventory.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { tryRun } from "../../sandbox/process/run.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs } from "../support/gangs.ts";
import { uniqueName } from "../support/names.ts";
import { scratchDir } from "../support/scratch.ts";
import { testAlongside } from "../support/side-by-side.ts";

const STEP = "--- next step ---";
const cluster = await sharedCluster();
test.after(Gangs.clear);

const read = (page) => readFileSync(join(PACKAGE_ROOT, page), "utf8");
const blocks = (text, language) =>
  [...text.matchAll(new RegExp(`^\`\`\`${language}\n([^]*?)^\`\`\``, "gm"))].map(([, block]) => block);
const stepsOf = (text) =>
  blocks(text, "console")
    .flatMap((block) => block.split(/^\$ /m).slice(1))
    .map((step) => step.trimEnd().split("\n"));

/** A namespace and nodes for a page, and its text with their names in place of the sandbox's. */
async function isolate(original) {
  const model = uniqueName("GB200");
  const nodes = original.includes("rack-0") ? 18 : 4;
  const fleet = original.includes("gpusPerWorker") ? `gb200:${nodes}` : "";
  const { ns, pool } = await Gangs.on(cluster, fleet, { labels: { [NODE_LABELS.model]: model } });
  const text = original
    .replace(/\b(gb200|rack)-\d+\b/g, `${pool.prefix}$&`)
    .replace(/\b(team-a|research)\b/g, ns.name)
    .replaceAll("GB200", model);
  return { ns, pool, text };
}

function onPool(object, { scheduling }) {
  if (object.kind !== "GpuJob") return object;
  const pod = object.spec.template.spec;
  Object.assign(pod, scheduling, { nodeSelector: { ...pod.nodeSelector, ...scheduling.nodeSelector } });
  return object;
}

/** Fills a folder with the page's files, the two commands and a kubeconfig. Returns the shell's variables. */
async function prepare(dir, { ns, pool, text }) {
  for (const block of blocks(text, "yaml")) {
    const name = /^# (\S+\.yaml)\n/.exec(block)?.[1];
    if (!name) continue;
    const documents = parseAllDocuments(block).map((each) => stringify(onPool(each.toJS(), pool)));
    writeFileSync(join(dir, name), documents.join("---\n"));
  }
  symlinkSync(join(PACKAGE_ROOT, "examples"), join(dir, "examples"));
  symlinkSync(await findTool("kubectl"), join(dir, "kubectl"));
  const tutti = `#!/bin/sh\nexec "${process.execPath}" "${PACKAGE_ROOT}/bin/tutti.js" "$@"\n`;
  writeFileSync(join(dir, "tutti"), tutti, { mode: 0o755 });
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

/** Other tests' rows may follow a table's headings, and widen its columns. */
function patternOf(lines) {
  const patterns = lines.map((line) => {
    const cells = line.split(/(?<=\S) {2,}/).map((cell) => cell.split("…").map(RegExp.escape).join(".*"));
    return cells.join(" +") + (/^[A-Z ]+$/.test(line) ? "(?:.*\n)*?.*" : "");
  });
  return new RegExp(patterns.join("\n"));
}

async function follow(page) {
  const place = await isolate(read(page));
  const steps = stepsOf(place.text);
  assert.ok(steps.length > 0);
  const dir = scratchDir();
  const script = [
    "set -e",
    "exec 2>&1",
    `cd "${dir}"`,
    ...steps.flatMap(([command]) => [command, `echo; echo '${STEP}'`]),
  ];
  const env = await prepare(dir, place);
  const { code, stdout } = await tryRun("bash", ["-c", script.join("\n")], { env, timeoutMs: 180_000 });
  if (place.text.includes("kind: GpuQueue"))
    await cluster.kubectl.run(["delete", "gpuqueue", place.ns.name, "--ignore-not-found"]);
  const printed = stdout.split(STEP);
  if (code !== 0)
    assert.unreachable(`${steps[printed.length - 1]?.[0]}\n${printed.at(-1)}\n${await place.ns.describe()}`);
  for (const [index, [command, ...expected]] of steps.entries())
    assert.match(printed[index], patternOf(expected), `${command}\n${printed[index]}`);
}

const pages = globSync("docs/**/*.md", { cwd: PACKAGE_ROOT })
  .filter((page) => read(page).includes("```console"))
  .sort();

// In three lanes, so that the commands of all pages do not take the cores from other files at once.
const lanes = [Promise.resolve(), Promise.resolve(), Promise.resolve()];
for (const [index, page] of pages.entries()) {
  const outcome = lanes[index % lanes.length].then(() => follow(page));
  lanes[index % lanes.length] = outcome.catch(() => {});
  testAlongside(`the commands of ${page} do what it says`, () => outcome);
}

test("the main task pages are among those that run", () => {
  const main = ["jobs/run", "jobs/stop", "cluster/queues", "cluster/nodes", "cluster/troubleshooting"];
  for (const name of [...main, "agents/tutorial"]) assert.ok(pages.includes(`docs/${name}.md`), name);
});

test.run();
