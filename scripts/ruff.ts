// Checks the Python files, or with --write fixes them.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import { pythonPackages } from "../sandbox/tools/pip.ts";

const ruff = join(await pythonPackages(["ruff==0.17.8"]), "bin", "ruff");
const commands = process.argv.includes("--write")
  ? [["check", "--fix"], ["format"]]
  : [["check"], ["format", "--check"]];
const failures = commands.filter(
  (args) => spawnSync(ruff, [...args, "--quiet"], { stdio: "inherit", timeout: 120_000 }).status !== 0,
);
process.exitCode = failures.length > 0 ? 1 : 0;
