import { mkdirSync, readFileSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { z } from "zod";
import { run } from "../../sandbox/process/run.ts";
import { programsNamed } from "../../sandbox/tools/find.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { scratchDir } from "./scratch.ts";

export interface Installation {
  /** The folder whose node_modules holds the package. */
  project: string;
  root: string;
  files: string[];
  /** The machine's own Node, which may be older than the one that runs the tests. */
  node: string;
}

const names = z.record(z.string(), z.string());
const manifest = z.object({ name: z.string(), dependencies: names, optionalDependencies: names });

/** Unpacks what `npm pack` makes into an empty project. Its declared dependencies, and no others, are linked in. */
export async function installPackage(): Promise<Installation> {
  const project = scratchDir();
  const { name, ...declared } = manifest.parse(
    JSON.parse(readFileSync(join(PACKAGE_ROOT, "package.json"), "utf8")),
  );
  const packed = await run("npm", ["pack", "--silent", `--pack-destination=${project}`], {
    cwd: PACKAGE_ROOT,
  });
  const tarball = join(project, packed.trim());
  const root = join(project, "node_modules", name);
  mkdirSync(root, { recursive: true });
  await run("tar", ["-xzf", tarball, "--strip-components=1", "-C", root]);
  for (const dependency of Object.values(declared).flatMap(Object.keys)) {
    const link = join(project, "node_modules", dependency);
    mkdirSync(dirname(link), { recursive: true });
    symlinkSync(join(PACKAGE_ROOT, "node_modules", dependency), link);
  }
  const files = (await run("tar", ["-tzf", tarball]))
    .trim()
    .split("\n")
    .map((path) => path.replace("package/", ""));
  const node = programsNamed("node").find((path) => !path.includes("node_modules")) ?? process.execPath;
  return { project, root, files, node };
}
