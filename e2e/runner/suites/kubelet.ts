import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { KUBELET_TOOLS } from "../../../sandbox/kubelets/cluster.ts";
import { requireNodePrograms } from "../../../sandbox/kubelets/requirements.ts";
import { Server } from "../../../sandbox/process/server.ts";
import { SANDBOX_TOOLS } from "../../../sandbox/sandbox.ts";
import { findTool } from "../../../sandbox/tools/find.ts";
import { ACCESS_VARIABLE } from "../../support/access.ts";
import { scratchDir } from "../../support/scratch.ts";
import { runTestFiles, type TestCounts } from "../uvu.ts";

/** Gets what the nodes need, since nothing can be downloaded from inside the namespace. */
export async function prepareKubeletSuite(): Promise<void> {
  await requireNodePrograms();
  // Builds take turns, and the earlier stages wait for these.
  await Promise.all(SANDBOX_TOOLS.map(findTool));
  await Promise.all([...KUBELET_TOOLS, "helm" as const].map(findTool));
}

/** Runs files one after another, inside the network namespace of one cluster with real kubelets. */
export async function runKubeletSuite(files: string[]): Promise<TestCounts[]> {
  const dir = scratchDir();
  const accessFile = join(dir, "access.json");
  const host = new Server({
    name: "The cluster with real kubelets",
    command: "unshare",
    args: ["--net", process.execPath, join(import.meta.dirname, "kubelet-host.ts"), dir, accessFile],
    logFile: join(dir, "host.log"),
    isReady: () => existsSync(accessFile),
    readyTimeoutMs: 5 * 60_000,
  });
  await host.start();
  try {
    const env = { [ACCESS_VARIABLE]: readFileSync(accessFile, "utf8") };
    const wrapper = ["nsenter", `--target=${host.pid}`, "--net"];
    const results: TestCounts[] = [];
    for (const file of files)
      results.push(await runTestFiles([file], { env, wrapper, holdOutput: files.length > 1 }));
    return results;
  } finally {
    await host.stop(60_000);
  }
}
