// `npm test`: finds the test files, and runs each in the suite that its folder belongs to.
import { existsSync, globSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "../../core/lib/errors.ts";
import { Unavailable } from "../../sandbox/tools/unavailable.ts";
import { runTestFiles, type TestCounts } from "./uvu.ts";
import { describeSkips } from "./uvu-skips.ts";

interface Suite {
  /** Builds what it needs, which can take minutes. A second call shares the work of the first. */
  prepare?(): Promise<void>;
  run(files: string[]): Promise<TestCounts[]>;
}

/** Folders whose files each start a control plane of their own. */
const WITH_OWN_SANDBOX = ["e2e/backup/", "e2e/chaos/", "e2e/faults/", "e2e/sandbox/"];

/** The second tier: slow tests against others' programs. Its folders are run like those of e2e/. */
const ECOSYSTEM = "e2e/ecosystem/";

// Loaded on demand, so that the unit tests start at once.
const SUITES = {
  unit: { run: async (files) => [await runTestFiles(files)] },
  cluster: {
    run: async (files) => (await import("./suites/cluster.ts")).runClusterSuite(files),
  },
  sandbox: { run: runOneByOne },
  kubelet: {
    prepare: async () => (await import("./suites/kubelet.ts")).prepareKubeletSuite(),
    run: async (files) => (await import("./suites/kubelet.ts")).runKubeletSuite(files),
  },
  servers: { run: runOneByOne },
} satisfies Record<string, Suite>;
type SuiteName = keyof typeof SUITES;

/** One control plane runs at a time. Kubelets mostly wait, so the tests that need no Kubernetes run beside them. */
const STAGES: SuiteName[][] = [["unit"], ["cluster"], ["sandbox"], ["kubelet", "servers"]];

function suiteOf(path: string): SuiteName {
  const file = path.replace(ECOSYSTEM, "e2e/");
  if (file.startsWith("e2e/cluster/")) return "cluster";
  if (file.startsWith("e2e/kubelet/")) return "kubelet";
  if (WITH_OWN_SANDBOX.some((folder) => file.startsWith(folder))) return "sandbox";
  return file.startsWith("e2e/") ? "servers" : "unit";
}

async function runOneByOne(files: string[]): Promise<TestCounts[]> {
  const results: TestCounts[] = [];
  for (const file of files) results.push(await runTestFiles([file], { holdOutput: files.length > 1 }));
  return results;
}

/** What became of files that could not start. */
function notRun(files: string[], error: unknown): TestCounts {
  const reason = messageOf(error);
  if (error instanceof Unavailable)
    return { passed: 0, failed: 0, skipped: files.map((file) => ({ file, reason })) };
  console.log(`${files.join(", ")} could not run: ${reason}`);
  return { passed: 0, failed: files.length, skipped: [] };
}

/** Gets what a suite needs, and what each `x.test.ts` asks for in `x.prepare.ts`. Returns what runs the suite. */
async function prepare(suite: Suite, files: string[]): Promise<() => Promise<TestCounts[]>> {
  try {
    await suite.prepare?.();
  } catch (error) {
    return async () => [notRun(files, error)];
  }
  const ready: string[] = [];
  const others: TestCounts[] = [];
  for (const file of files) {
    const script = resolve(file.replace(/\.test\.ts$/, ".prepare.ts"));
    try {
      if (existsSync(script)) await import(script);
      ready.push(file);
    } catch (error) {
      others.push(notRun([file], error));
    }
  }
  if (ready.length === 0) return async () => others;
  return async () => [...others, ...(await suite.run(ready).catch((error) => [notRun(ready, error)]))];
}

/** Runs suites side by side, each from the moment when all are prepared. */
async function runStage(names: SuiteName[], files: string[]): Promise<TestCounts[]> {
  const preparations = names.flatMap((name) => {
    const own = files.filter((file) => suiteOf(file) === name);
    return own.length > 0 ? [prepare(SUITES[name], own)] : [];
  });
  const runs = await Promise.all(preparations);
  return (await Promise.all(runs.map((run) => run()))).flat();
}

const { values, positionals: filters } = parseArgs({
  options: { unit: { type: "boolean" }, ecosystem: { type: "boolean", default: false } },
  allowPositionals: true,
});
const matches = globSync("**/*.test.ts", { exclude: ["node_modules/**", "dist/**"] })
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .filter((file) => !values.unit || suiteOf(file) === "unit")
  .sort();
const files = matches.filter((file) => file.startsWith(ECOSYSTEM) === values.ecosystem);
if (matches.length === 0) console.log(`No test file's path contains ${filters.join(" or ")}`);
else if (files.length === 0)
  console.log(`Run ${matches.join(", ")} ${values.ecosystem ? "without" : "with"} --ecosystem`);

// The tests start many processes that load the same modules.
process.env.NODE_COMPILE_CACHE ??= resolve("node_modules", ".cache", "node");

// The Go servers and kubectl then spend less of the cores on collecting garbage.
process.env.GOGC ??= "300";

// The earlier stages mostly wait, which leaves the cores free to build the last one's programs. Its own turn reports a failure.
if (files.some((file) => suiteOf(file) === "kubelet")) SUITES.kubelet.prepare().catch(() => {});

const results: TestCounts[] = [];
for (const stage of STAGES) results.push(...(await runStage(stage, files)));

const sum = (field: "passed" | "failed"): number =>
  results.reduce((total, result) => total + result[field], 0);
const skips = results.flatMap(({ skipped }) => skipped);
const inCi = !["", "0", "false"].includes(process.env.CI ?? "");
const failed = sum("failed") + (inCi ? skips.length : 0);
if (skips.length > 0) {
  console.log(describeSkips(skips));
  console.log(`${skips.length} skipped${inCi ? ", and with CI set a skip is a failure" : ""}`);
}
console.log(`${sum("passed")} passed, ${failed} failed`);
process.exitCode = failed > 0 || files.length === 0 ? 1 : 0;
