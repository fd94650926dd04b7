import { createHash } from "node:crypto";
import { globSync, readFileSync, renameSync } from "node:fs";
import { dirname, join } from "node:path";
import { run } from "../../../sandbox/process/run.ts";
import { cached, cachePath } from "../../../sandbox/tools/cache.ts";

const HEADER_PACKAGE = "nvidia-nvml-dev";
const HEADER_VERSION = "13.5.37";
const HEADER_SHA256 = "2b404c6e6e22d0098031a15352d888a3ab92238cad9980e962907795662c4be7";

const sha256 = (content: string | Buffer): string => createHash("sha256").update(content).digest("hex");

/** The folder of NVIDIA's nvml.h. Its licence is NVIDIA's, so it is fetched once and stays outside the checkout. */
export async function nvmlHeaderFolder(): Promise<string> {
  const header = await cached(cachePath("nvml", HEADER_VERSION, "nvml.h"), async (file) => {
    const target = join(dirname(file), "wheel");
    const wheel = ["--no-deps", "--only-binary=:all:", "--platform=manylinux2014_x86_64"];
    await run("python3", [
      "-m",
      "pip",
      "install",
      ...wheel,
      "--target",
      target,
      `${HEADER_PACKAGE}==${HEADER_VERSION}`,
    ]);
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
    await run("cc", ["-Wall", "-Werror", source, "-o", file, ...flags]);
  });
}
