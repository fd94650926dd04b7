import { globSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "../core/errors.ts";
import { runTestFiles, type Tally } from "./uvu.ts";

interface Suite {
  /** Builds what it needs, which can keep every core busy for minutes. */
  prepare?(files: string[]): Promise<void>;
  run(files: string[]): Promise<Tally[]>;
}

/** Folders whose files each start a control plane of their own. */
const WITH_OWN_SANDBOX = ["e2e/backup/", "e2e/chaos/", "e2e/faults/", "e2e/sandbox/"];

// Loaded on demand, so that the unit tests start at once.
const SUITES = {
  unit: { run: async (files) => [await runTestFiles(files)] },
  cluster: {
    run: async (files) => (await import("../e2e/support/suites/cluster.ts")).runClusterSuite(files),
  },
  sandbox: { run: runOneByOne },
  kubelet: {
    prepare: async (files) => (await import("../e2e/support/suites/kubelet.ts")).prepareKubeletSuite(files),
    run: async (files) => (await import("../e2e/support/suites/kubelet.ts")).runKubeletSuite(files),
  },
  servers: { run: runOneByOne },
} satisfies Record<string, Suite>;
type SuiteName = keyof typeof SUITES;

/** One control plane runs at a time. Kubelets mostly wait, so the tests that need no Kubernetes run beside them. */
const STAGES: SuiteName[][] = [["unit"], ["cluster"], ["sandbox"], ["kubelet", "servers"]];

function suiteOf(file: string): SuiteName {
  if (file.startsWith("e2e/cluster/")) return "cluster";
  if (file.startsWith("e2e/kubelet/")) return "kubelet";
  if (WITH_OWN_SANDBOX.some((folder) => file.startsWith(folder))) return "sandbox";
  return file.startsWith("e2e/") ? "servers" : "unit";
}

async function runOneByOne(files: string[]): Promise<Tally[]> {
  const tallies: Tally[] = [];
  for (const file of files) tallies.push(await runTestFiles([file], { holdOutput: files.length > 1 }));
  return tallies;
}

/** Runs suites side by side, each from the moment when all are prepared. */
async function runStage(names: SuiteName[], files: string[]): Promise<Tally[]> {
  const work = names
    .map((name) => ({
      name,
      suite: SUITES[name] as Suite,
      own: files.filter((file) => suiteOf(file) === name),
    }))
    .filter(({ own }) => own.length > 0);
  const preparations = work.map(({ suite, own }) => suite.prepare?.(own));
  await Promise.allSettled(preparations);
  const results = work.map(async ({ name, suite, own }, index) => {
    try {
      await preparations[index];
      return await suite.run(own);
    } catch (error) {
      console.log(`The ${name} tests could not run: ${messageOf(error)}`);
      return [{ passed: 0, failed: own.length, skipped: 0 }];
    }
  });
  return (await Promise.all(results)).flat();
}

const { values, positionals: filters } = parseArgs({
  options: { unit: { type: "boolean" } },
  allowPositionals: true,
});
const files = globSync("**/*.test.ts", { exclude: ["node_modules/**", "dist/**"] })
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .filter((file) => !values.unit || suiteOf(file) === "unit")
  .sort();
if (files.length === 0) console.log(`No test file's path contains ${filters.join(" or ")}`);

// The tests start many processes that load the same modules.
process.env.NODE_COMPILE_CACHE ??= resolve("node_modules", ".cache", "node");

// The Go servers and kubectl then spend less of the cores on collecting garbage.
process.env.GOGC ??= "300";

const tallies: Tally[] = [];
for (const stage of STAGES) tallies.push(...(await runStage(stage, files)));

const sum = (field: keyof Tally): number => tallies.reduce((total, tally) => total + tally[field], 0);
if (sum("skipped") > 0) console.log(`${sum("skipped")} skipped`);
console.log(`${sum("passed")} passed, ${sum("failed")} failed`);
process.exitCode = sum("failed") > 0 || files.length === 0 ? 1 : 0;
