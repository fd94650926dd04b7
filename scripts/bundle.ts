// Builds the files of the container image. Run it as `node scripts/bundle.ts [DIR]`.
import { cp, glob, readFile, rm, writeFile } from "node:fs/promises";
import { join, resolve } from "node:path";
import { build, type Plugin } from "esbuild";
import { writePage } from "../gateway/console/build.ts";

const ROOT = join(import.meta.dirname, "..");

/** What is read from disk at run time, and so cannot be bundled. */
const COPIED = [
  "LICENSE",
  "node_modules/etcd3/proto/*.proto",
  "node_modules/koffi/{package.json,index.js,LICENSE.txt}",
  "node_modules/koffi/src/koffi/{index.js,src/static.js,src/trampolines.cjs}",
  "node_modules/@koromix/*/{package.json,index.js}",
  "node_modules/@koromix/*/!(musl_*)/koffi.node",
];

/** The paths of the entry points, for `node`. */
export interface Bundle {
  operator: string;
  agent: string;
}

/** esbuild keeps all of a re-exported namespace, which for zod includes every locale. */
const shakeZod: Plugin = {
  name: "shake-zod",
  setup(plugin): void {
    plugin.onLoad({ filter: /\.ts$/ }, async ({ path }) => ({
      contents: (await readFile(path, "utf8")).replace('import { z } from "zod"', 'import * as z from "zod"'),
      loader: "ts",
    }));
  },
};

/** Writes a folder that needs nothing but Node 24. */
export async function bundle(outDir: string): Promise<Bundle> {
  const out = resolve(outDir);
  // One run each, or the agent would load chunks that hold the operator's share of a library too.
  const inputs = await Promise.all([
    compile("operator/main.ts", join(out, "operator")),
    compile("gpu-device-plugin/main.ts", join(out, "agent")),
  ]);
  inputs.push(await writePage(join(out, "operator", "page")));
  for await (const file of glob(COPIED, { cwd: ROOT })) await cp(join(ROOT, file), join(out, file));
  await writeFile(join(out, "package.json"), '{ "type": "module" }\n');
  await writeFile(join(out, "THIRD-PARTY-LICENSES"), await licensesOf(inputs.flat()));
  return { operator: join(out, "operator/main.js"), agent: join(out, "agent/main.js") };
}

/** Returns the source files that went in. */
async function compile(entry: string, outdir: string): Promise<string[]> {
  await rm(outdir, { recursive: true, force: true });
  const { metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: [entry],
    outdir,
    bundle: true,
    platform: "node",
    target: "node24",
    format: "esm",
    // What is imported lazily stays on disk until it is needed.
    splitting: true,
    // V8 keeps the source in memory, so shrink it, but leave names for stack traces.
    minifyWhitespace: true,
    minifySyntax: true,
    lineLimit: 200,
    legalComments: "none",
    external: ["koffi"],
    banner: { js: 'const require = process.getBuiltinModule("module").createRequire(import.meta.url);' },
    plugins: [shakeZod],
    metafile: true,
    logLevel: "error",
  });
  return Object.keys(metafile.inputs);
}

async function licensesOf(inputs: string[]): Promise<string> {
  const packages = new Set(
    inputs.flatMap((input) => input.match(/.*node_modules\/(@[^/]+\/)?[^/]+/)?.[0] ?? []),
  );
  const patterns = [...packages, "node_modules/etcd3"].map(
    (folder) => `${folder}/{LICEN[CS]E,licen[cs]e,NOTICE}*`,
  );
  const files = (await Array.fromAsync(glob(patterns, { cwd: ROOT }))).sort();
  const texts = files.map(async (file) => `==> ${file}\n\n${await readFile(join(ROOT, file), "utf8")}\n`);
  return (await Promise.all(texts)).join("\n");
}

if (process.argv[1] === import.meta.filename) console.log(await bundle(process.argv[2] ?? "dist/image"));
