import { globSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { concurrently } from "../backends/concurrently.ts";
import { messageOf } from "../core/errors.ts";
import { runTestFiles, type Tally } from "./uvu.ts";

type Suite = (files: string[]) => Promise<Tally[]>;

/** Folders whose files each start a control plane of their own. */
const WITH_OWN_SANDBOX = ["e2e/backup/", "e2e/chaos/", "e2e/faults/", "e2e/sandbox/"];
const SERVER_FILES_AT_ONCE = 3;

// One control plane runs at a time. Loaded on demand, so that the unit tests start at once.
const SUITES = {
  unit: async (files) => [await runTestFiles(files)],
  servers: (files) => runEach(files, SERVER_FILES_AT_ONCE),
  cluster: async (files) => (await import("../e2e/support/suites/cluster.ts")).runClusterSuite(files),
  sandbox: (files) => runEach(files, 1),
  kubelet: async (files) => (await import("../e2e/support/suites/kubelet.ts")).runKubeletSuite(files),
} satisfies Record<string, Suite>;

function suiteOf(file: string): keyof typeof SUITES {
  if (file.startsWith("e2e/cluster/")) return "cluster";
  if (file.startsWith("e2e/kubelet/")) return "kubelet";
  if (WITH_OWN_SANDBOX.some((folder) => file.startsWith(folder))) return "sandbox";
  return file.startsWith("e2e/") ? "servers" : "unit";
}

async function runEach(files: string[], atOnce: number): Promise<Tally[]> {
  const tallies: Tally[] = [];
  const holdOutput = Math.min(atOnce, files.length) > 1;
  await concurrently(files, atOnce, async (file) => tallies.push(await runTestFiles([file], { holdOutput })));
  return tallies;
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

const tallies: Tally[] = [];
for (const [name, runSuite] of Object.entries(SUITES)) {
  const chosen = files.filter((file) => suiteOf(file) === name);
  if (chosen.length === 0) continue;
  try {
    tallies.push(...(await runSuite(chosen)));
  } catch (error) {
    console.log(`The ${name} tests could not run: ${messageOf(error)}`);
    tallies.push({ passed: 0, failed: chosen.length, skipped: 0 });
  }
}

const sum = (field: keyof Tally): number => tallies.reduce((total, tally) => total + tally[field], 0);
if (sum("skipped") > 0) console.log(`${sum("skipped")} skipped`);
console.log(`${sum("passed")} passed, ${sum("failed")} failed`);
process.exitCode = sum("failed") > 0 || files.length === 0 ? 1 : 0;
