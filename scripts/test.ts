import { globSync } from "node:fs";
import { resolve } from "node:path";
import { parseArgs } from "node:util";
import { messageOf } from "../core/errors.ts";
import { runTestFiles, type Tally } from "./uvu.ts";

type Suite = (files: string[]) => Promise<Tally[]>;

// Loaded on demand, so that the unit tests start at once.
const SUITES = {
  unit: async (files) => [await runTestFiles(files)],
  cluster: async (files) => (await import("../e2e/support/suites/cluster.ts")).runClusterSuite(files),
  standalone: runOneByOne,
  kubelet: async (files) => (await import("../e2e/support/suites/kubelet.ts")).runKubeletSuite(files),
} satisfies Record<string, Suite>;

function suiteOf(file: string): keyof typeof SUITES {
  if (file.startsWith("e2e/cluster/")) return "cluster";
  if (file.startsWith("e2e/kubelet/")) return "kubelet";
  return file.startsWith("e2e/") ? "standalone" : "unit";
}

async function runOneByOne(files: string[]): Promise<Tally[]> {
  const tallies: Tally[] = [];
  for (const file of files) tallies.push(await runTestFiles([file]));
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
