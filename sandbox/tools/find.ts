import { accessSync, constants, existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { tryRun } from "../process/run.ts";
import { cached, cachePath } from "./cache.ts";
import { isSupported, TOOLS, type ToolName } from "./catalog.ts";
import { buildWithGo } from "./go.ts";

const found = new Map<ToolName, Promise<string>>();
// One build already uses every core, and the next reuses most of what it compiled.
let lastBuild: Promise<unknown> = Promise.resolve();

/** The path of a server or tool: the machine's own if its version is supported, else ours, made on first use. */
export function findTool(name: ToolName): Promise<string> {
  const path = found.get(name) ?? locate(name);
  found.set(name, path);
  return path;
}

/** Every program of this name in the given folders, which are those of PATH by default. */
export function programsNamed(name: string, folders = process.env.PATH ?? ""): string[] {
  const candidates = folders.split(delimiter).filter(Boolean);
  return candidates.map((folder) => resolve(folder, name)).filter(isExecutable);
}

async function locate(name: ToolName): Promise<string> {
  const { project, versionArgs } = TOOLS[name];
  const assets = programsNamed(name, process.env.KUBEBUILDER_ASSETS ?? "");
  for (const candidate of [...assets, ...programsNamed(name)]) {
    const printed = await tryRun(candidate, versionArgs, { timeoutMs: 20_000 }).catch(() => undefined);
    if (printed && isSupported(project, printed.stdout)) return candidate;
  }
  const path = cachePath(
    "servers",
    `${process.platform}-${process.arch}`,
    `${name}-${project.version}`,
    name,
  );
  if (existsSync(path)) return path;
  const build = lastBuild.then(() => cached(path, (file) => obtain(name, file)));
  lastBuild = build.catch(() => {});
  return build;
}

async function obtain(name: ToolName, file: string): Promise<void> {
  const { version, supported } = TOOLS[name].project;
  if (programsNamed("go").length === 0) {
    throw new Error(
      `The sandbox needs ${name}. Install Go 1.26 or later (https://go.dev/dl/), which builds it, or put ` +
        `${name} ${supported.join(" to ")} on PATH or in KUBEBUILDER_ASSETS.`,
    );
  }
  console.error(`Building ${name} ${version} with Go, once; it is kept in ${cachePath()}`);
  await buildWithGo(name, file);
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
