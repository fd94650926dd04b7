import { createHash } from "node:crypto";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { parse } from "yaml";
import { z } from "zod";
import { run } from "../../sandbox/process/run.ts";
import { cached, cachePath } from "../../sandbox/tools/cache.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { scratchDir } from "../support/scratch.ts";

const MODULE = join(import.meta.dirname, "health");
const verdicts = z.array(z.object({ argo: z.string(), argoMessage: z.string(), flux: z.string() }));

/** Builds the program in health/, once. These flags let Go reuse what it compiled for the sandbox's servers. */
export async function healthProgram(): Promise<string> {
  const hash = createHash("sha256");
  for (const file of ["main.go", "go.sum"]) hash.update(await readFile(join(MODULE, file)));
  return cached(cachePath("e2e", `health-${hash.digest("hex").slice(0, 16)}`), async (output) => {
    await run("go", ["build", "-buildvcs=false", "-trimpath", "-gcflags=all=-dwarf=false", "-o", output], {
      cwd: MODULE,
      env: { CGO_ENABLED: "0", GOWORK: "off" },
      timeoutMs: 15 * 60_000,
    });
  });
}

/** What the shipped Lua checks say of each object under Argo CD's interpreter, and what Flux's kstatus says. */
export async function healthOf(objects: unknown[]): Promise<z.infer<typeof verdicts>> {
  const settings = join(scratchDir(), "argocd-cm.json");
  const shipped = await readFile(join(PACKAGE_ROOT, "gitops/argocd/health-checks.yaml"), "utf8");
  await writeFile(settings, JSON.stringify(parse(shipped)));
  const printed = await run(await healthProgram(), [settings], { input: JSON.stringify(objects) });
  return verdicts.parse(JSON.parse(printed));
}
