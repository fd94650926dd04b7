import { createHash } from "node:crypto";
import { globSync, readFileSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { run } from "../../../sandbox/process/run.ts";
import { cached, cachePath } from "../../../sandbox/tools/cache.ts";
import { pipInstall } from "../../../sandbox/tools/pip.ts";
import { findProgram } from "../../../sandbox/tools/system.ts";

const HEADER_PACKAGE = "nvidia-nvml-dev";
const HEADER_VERSION = "13.5.37";
const HEADER_SHA256 = "2b404c6e6e22d0098031a15352d888a3ab92238cad9980e962907795662c4be7";

const sha256 = (content: string | Buffer): string => createHash("sha256").update(content).digest("hex");

/** The folder of NVIDIA's nvml.h. Its licence is NVIDIA's, so it is fetched once and stays outside the checkout. */
export async function nvmlHeaderFolder(): Promise<string> {
  const header = await cached(cachePath("nvml", HEADER_VERSION, "nvml.h"), async (file) => {
    const target = join(dirname(file), "wheel");
    const wheel = ["--no-deps", "--platform=manylinux2014_x86_64"];
    await pipInstall([`${HEADER_PACKAGE}==${HEADER_VERSION}`], target, wheel);
    const [found = ""] = globSync(join(target, "**", "nvml.h"));
    if (sha256(readFileSync(found)) !== HEADER_SHA256) throw new Error(`${found} is not the pinned nvml.h`);
    renameSync(found, file);
  });
  return dirname(header);
}

/** Compiles a C file of this folder, once for each content and set of flags. */
export function compile(name: string, flags: string[] = []): Promise<string> {
  const source = join(import.meta.dirname, `${name}.c`);
  const key = sha256(`${readFileSync(source)} ${flags} ${process.arch}`).slice(0, 16);
  return cached(cachePath("stand-ins", key, name), async (file) => {
    await run(await findProgram("cc"), ["-Wall", "-Werror", source, "-o", file, ...flags]);
  });
}
