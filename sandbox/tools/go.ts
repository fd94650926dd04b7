import { spawn } from "node:child_process";
import { once } from "node:events";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { formatDuration } from "../../core/lib/duration.ts";
import { killAfterExit } from "../process/reaper.ts";
import { run } from "../process/run.ts";
import { KUBERNETES, TOOLS, type ToolName } from "./catalog.ts";

export const GO_VERSION = "1.26.6";
const MODULE_DIR = join(import.meta.dirname, "..", "servers");
const PROGRESS_INTERVAL_MS = 15_000;
const DEADLINE_MS = 60 * 60_000;

/** Whether the machine has a Go that can build the pinned module, or can fetch one that does. */
export function hasUsableGo(): Promise<boolean> {
  const options = { cwd: MODULE_DIR, env: { GOWORK: "off" }, timeoutMs: DEADLINE_MS };
  return run("go", ["list", "-m"], options).then(
    () => true,
    () => false,
  );
}

/** Builds a tool from the pinned module, and says now and then how far it has come. */
export async function buildWithGo(name: ToolName, output: string): Promise<void> {
  // At the lowest priority, since tests run meanwhile.
  const build = ["go", "build", "-v", ...buildFlags(), "-o", output, TOOLS[name].goPackage];
  const child = spawn("nice", ["-n", "19", ...build], {
    cwd: MODULE_DIR,
    env: { ...process.env, CGO_ENABLED: "0", GOGC: "400", GOWORK: "off", GOOS: "", GOARCH: "" },
    detached: true,
    stdio: ["ignore", "ignore", "pipe"],
    timeout: DEADLINE_MS,
  });
  const release = child.pid === undefined ? undefined : killAfterExit(child.pid);
  const started = performance.now();
  const complaints: string[] = [];
  let modules = 0;
  let packages = 0;
  createInterface(child.stderr).on("line", (line) => {
    if (line.startsWith("go: downloading")) modules++;
    else if (/^\S+$/.test(line)) packages++;
    else if (complaints.length < 20) complaints.push(line);
  });
  const progress = setInterval(() => {
    const elapsed = formatDuration(performance.now() - started);
    console.error(`  ${name}: ${modules} modules downloaded, ${packages} packages compiled (${elapsed})`);
  }, PROGRESS_INTERVAL_MS);
  try {
    const [code] = await once(child, "close");
    if (code !== 0) throw new Error(`Go could not build ${name}:\n${complaints.join("\n")}`);
  } finally {
    clearInterval(progress);
    release?.();
  }
}

function buildFlags(): string[] {
  const [gitMajor, gitMinor] = KUBERNETES.version.split(".");
  const stamps = Object.entries({ gitVersion: `v${KUBERNETES.version}`, gitMajor, gitMinor }).map(
    ([variable, value]) => `-X k8s.io/component-base/version.${variable}=${value}`,
  );
  return [
    "-buildvcs=false",
    "-trimpath",
    "-gcflags=all=-dwarf=false",
    "-ldflags",
    `-s -w ${stamps.join(" ")}`,
  ];
}
