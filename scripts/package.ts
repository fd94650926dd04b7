// Builds what the npm package ships, since Node runs no TypeScript from node_modules. `npm pack` runs it.
import { globSync } from "node:fs";
import { cp, mkdir, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { writePage } from "../gateway/console/build.ts";
import manifest from "../package.json" with { type: "json" };
import { run } from "../sandbox/process/run.ts";

const ROOT = join(import.meta.dirname, "..");

/** Only what these import is compiled. */
const PROGRAMS = [
  "client/cli/main.ts",
  "client/cli/commands/!(*.test).ts",
  "gpu-device-plugin/main.ts",
  "operator/main.ts",
  "sandbox/supervisor/detached.ts",
];
const SDK = "client/sdk/index.ts";
/** What is read from disk at run time. It keeps its place relative to the code. */
const ASSETS = ["crds/*.yaml", "charts/tutti/files/*.yaml", "sandbox/servers/{go.mod,go.sum,*/*.go}"];

const out = resolve(process.argv[2] ?? join(ROOT, "dist", "npm"));

async function compile(entries: string[], compilerOptions: object): Promise<void> {
  const project = join(out, "tsconfig.json");
  const config = {
    extends: join(ROOT, "tsconfig.json"),
    include: [],
    files: globSync(entries, { cwd: ROOT }).map((file) => join(ROOT, file)),
    compilerOptions: {
      rootDir: ROOT,
      outDir: out,
      typeRoots: [join(ROOT, "node_modules", "@types")],
      noEmit: false,
      // `npm run lint` checks the types.
      noCheck: true,
      rewriteRelativeImportExtensions: true,
      // The SDK runs on the machine's own Node, which may be 20.
      target: "es2023",
      ...compilerOptions,
    },
  };
  await writeFile(project, JSON.stringify(config));
  await run(process.execPath, [join(ROOT, "node_modules", "typescript", "bin", "tsc"), "--project", project]);
  await rm(project);
}

if (process.argv[2] === undefined) await rm(out, { recursive: true, force: true });
await mkdir(out, { recursive: true });
await compile([...PROGRAMS, SDK], {});
await compile([SDK], { declaration: true, emitDeclarationOnly: true });
await writePage(join(out, "gateway", "console", "page"));
for (const file of globSync(ASSETS, { cwd: ROOT })) await cp(join(ROOT, file), join(out, file));
await writeFile(
  join(out, "package.json"),
  `${JSON.stringify({ type: "module", version: manifest.version })}\n`,
);
