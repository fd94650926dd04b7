import { createHash } from "node:crypto";
import { dirname } from "node:path";
import { run, tryRun } from "../process/run.ts";
import { cached, cachePath } from "./cache.ts";
import { findProgram } from "./system.ts";
import { Unavailable } from "./unavailable.ts";

const DEADLINE_MS = 60 * 60_000;

/** Installs wheels into `target`, whose folder is scratch space. Nothing is written elsewhere. */
export async function pipInstall(
  requirements: string[],
  target: string,
  flags: string[] = [],
): Promise<void> {
  const own = [
    "--quiet",
    "--no-compile",
    "--no-cache-dir",
    "--disable-pip-version-check",
    "--only-binary=:all:",
  ];
  const args = ["-m", "pip", "install", ...own, ...flags, `--target=${target}`, ...requirements];
  const options = { env: { TMPDIR: dirname(target) }, timeoutMs: DEADLINE_MS };
  const { code, stderr } = await tryRun(await findProgram("python3"), args, options);
  if (code === 0) return;
  const cause = stderr.trim().split("\n").at(-1);
  const line = ["python3 -m pip download", ...flags, ...requirements].join(" ");
  throw new Unavailable(`pip could not fetch ${requirements.join(", ")} (${cause}). This must work: ${line}`);
}

/** A folder for PYTHONPATH that holds these packages and what they depend on, with their commands in bin/. */
export async function pythonPackages(requirements: string[]): Promise<string> {
  // Wheels are built for one version of Python, and their commands name its path.
  const identify = "import sys; print(sys.executable, *sys.version_info[:2])";
  const python = await run(await findProgram("python3"), ["-c", identify]);
  const key = createHash("sha256")
    .update([python, ...requirements].join(" "))
    .digest("hex")
    .slice(0, 16);
  return cached(cachePath("python", `${requirements[0]?.replace("==", "-")}-${key}`), (target) => {
    console.error(`Installing ${requirements.join(", ")} with pip, once; it is kept in ${cachePath()}`);
    return pipInstall(requirements, target);
  });
}
