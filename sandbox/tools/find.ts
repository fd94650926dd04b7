import { accessSync, constants, existsSync } from "node:fs";
import { delimiter, resolve } from "node:path";
import { messageOf } from "../../core/lib/errors.ts";
import { tryRun } from "../process/run.ts";
import { cached, cachePath } from "./cache.ts";
import { isSupported, TOOLS, type ToolName } from "./catalog.ts";
import { buildWithGo, GO_VERSION, hasUsableGo } from "./go.ts";
import { officialRelease } from "./releases.ts";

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
  const once = `once; it is kept in ${cachePath()}`;
  if (await hasUsableGo()) {
    console.error(`Building ${name} ${version} with Go, ${once}`);
    return buildWithGo(name, file);
  }
  const advice =
    `Install Go ${GO_VERSION} or later (https://go.dev/dl/), which builds it, or put ` +
    `${name} ${supported.join(" to ")} on PATH or in KUBEBUILDER_ASSETS.`;
  const release = officialRelease(name);
  if (!release) throw new Error(`The sandbox needs ${name}. ${advice}`);
  console.error(`Downloading ${name} ${version}, ${once}`);
  const { download } = await import("./download.ts");
  return download(release, file).catch((error) => {
    throw new Error(`${messageOf(error)}\nThe sandbox needs ${name}. ${advice}`);
  });
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
