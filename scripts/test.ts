import { globSync } from "node:fs";
import { parseArgs } from "node:util";
import { runTestFiles, type Tally } from "./uvu.ts";

const { values, positionals: filters } = parseArgs({
  options: { unit: { type: "boolean" } },
  allowPositionals: true,
});

const files = globSync("**/*.test.ts", { exclude: ["node_modules/**"] })
  .filter((file) => filters.length === 0 || filters.some((filter) => file.includes(filter)))
  .sort();
const unit = files.filter((file) => !file.startsWith("e2e/"));
const e2e = values.unit ? [] : files.filter((file) => file.startsWith("e2e/"));

const tallies: Tally[] = [];
if (unit.length > 0) tallies.push(await runTestFiles(unit));
for (const file of e2e) tallies.push(await runTestFiles([file]));

const sum = (field: keyof Tally): number => tallies.reduce((total, tally) => total + tally[field], 0);
const skipped = sum("skipped") > 0 ? `, ${sum("skipped")} skipped` : "";
console.log(`${sum("passed")} passed, ${sum("failed")} failed${skipped}`);
process.exitCode = sum("failed") > 0 || tallies.length === 0 ? 1 : 0;
