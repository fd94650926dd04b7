// Plain JavaScript on purpose: this runs on whatever Node the machine has, before anything is installed.
import { spawn, spawnSync } from "node:child_process";
import { existsSync, statSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";

const REQUIRED_NODE = 24;
const root = dirname(dirname(fileURLToPath(import.meta.url)));

const stamp = join(root, "node_modules", ".package-lock.json");

export function hasDependencies() {
  return existsSync(stamp);
}

/** Runs `npm ci` in a checkout whose dependencies are missing or older than its lock file. */
export function installDependencies() {
  if (hasDependencies() && statSync(stamp).mtimeMs >= statSync(join(root, "package-lock.json")).mtimeMs)
    return;
  console.error("Installing npm dependencies...");
  const { status } = spawnSync(
    "npm",
    ["ci", "--include=dev", "--include=optional", "--ignore-scripts", "--loglevel=error"],
    {
      cwd: root,
      stdio: ["ignore", process.stderr, process.stderr],
    },
  );
  if (status !== 0) process.exit(status ?? 1);
}

/** Runs a TypeScript entry point, on the Node that npm installed when the machine's own is too old. */
export async function launch(entry, args) {
  // The npm package holds the compiled code in place of the source.
  const compiled = join(root, "dist", "npm", entry.replace(/\.ts$/, ".js"));
  const path = existsSync(join(root, entry)) ? join(root, entry) : compiled;
  if (Number.parseInt(process.versions.node, 10) >= REQUIRED_NODE) {
    process.argv = [process.execPath, path, ...args];
    await import(pathToFileURL(path).href);
    return;
  }
  const child = spawn(packagedNode(), [path, ...args], { stdio: "inherit" });
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => child.kill(signal));
  child.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
}

function packagedNode() {
  const platform = `${process.platform}-${process.arch}`;
  const name = platform === "darwin-arm64" ? `node-bin-${platform}` : `node-${platform}`;
  try {
    return join(dirname(createRequire(import.meta.url).resolve(`${name}/package.json`)), "bin", "node");
  } catch {
    console.error(
      `Tutti needs Node ${REQUIRED_NODE}, and this is ${process.version}. Upgrade Node, or run \`npm ci\` ` +
        `with optional dependencies so that the package ${name} brings it.`,
    );
    process.exit(1);
  }
}
