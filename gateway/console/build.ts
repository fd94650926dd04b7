// Compiles client/console/ for browsers. A release holds the result; only a checkout loads this at run time.
import { mkdir, writeFile } from "node:fs/promises";
import { basename, join } from "node:path";
import { build } from "esbuild";

const ROOT = join(import.meta.dirname, "..", "..");

/** The page's files by name, and the source files that went in. */
export async function buildPage(): Promise<{ files: Map<string, Uint8Array>; inputs: string[] }> {
  const { outputFiles, metafile } = await build({
    absWorkingDir: ROOT,
    entryPoints: ["index.html", "icon.svg", "main.tsx", "style.css"].map((file) => `client/console/${file}`),
    loader: { ".html": "copy", ".svg": "copy" },
    outdir: "page",
    write: false,
    bundle: true,
    format: "esm",
    target: "es2023",
    // The verifier and the telemetry are fetched only when they are used.
    splitting: true,
    minify: true,
    metafile: true,
    logLevel: "silent",
  });
  return {
    files: new Map(outputFiles.map(({ path, contents }) => [basename(path), contents])),
    inputs: Object.keys(metafile.inputs),
  };
}

/** `dir` is the folder `page` beside the compiled `page.ts`. Returns the source files that went in. */
export async function writePage(dir: string): Promise<string[]> {
  const { files, inputs } = await buildPage();
  await mkdir(dir, { recursive: true });
  for (const [name, bytes] of files) await writeFile(join(dir, name), bytes);
  return inputs;
}
