import { concurrently } from "../../../core/lib/concurrently.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { auditArgs, refusedRequests } from "../../../sandbox/control-plane/audit.ts";
import { startSandbox } from "../../../sandbox/sandbox.ts";
import { findTool } from "../../../sandbox/tools/find.ts";
import { OPERATOR_ACCOUNT } from "../../../sandbox/tutti/manifests.ts";
import type { Tutti } from "../../../sandbox/tutti/tutti.ts";
import { ACCESS_VARIABLE } from "../../support/access.ts";
import { accessTo } from "../../support/cluster.ts";
import { scratchDir } from "../../support/scratch.ts";
import { runTestFiles, type TestCounts } from "../uvu.ts";
import { borrowCluster, chosenCluster, createKindCluster } from "./other-clusters.ts";

// Seconds in place of minutes, so that tests of what happens afterwards are quick.
const TUTTI = {
  replicas: 2,
  settings: {
    gateway: { reviewSeconds: 1 },
    gpuJobs: { unschedulableSeconds: 2, notReadySeconds: 0, unreachableSeconds: 2 },
  },
};
const mode = process.env.TUTTI_E2E || "sandbox";
// These files mostly wait, so more of them than there are cores still saves time.
const FILES_AT_ONCE = 3;

/** Runs files a few at a time against one cluster: a sandbox, or what TUTTI_E2E chooses. */
export async function runClusterSuite(files: string[]): Promise<TestCounts[]> {
  await findTool("kubectl");
  await using resources = new AsyncDisposableStack();
  const interruption = new AbortController();
  if (mode === "kubeconfig") resources.defer(delayInterrupt(interruption));
  const tutti = await startCluster(scratchDir(), resources);
  const results: TestCounts[] = [];
  const fail = (message: string): void => {
    console.log(message);
    results.push({ passed: 0, failed: 1, skipped: [] });
  };
  for (const server of tutti.servers) server.onCrash = (error) => fail(messageOf(error));
  const env = { [ACCESS_VARIABLE]: JSON.stringify(accessTo(tutti)) };
  await concurrently(files, FILES_AT_ONCE, async (file) => {
    if (!interruption.signal.aborted)
      results.push(await runTestFiles([file], { env, holdOutput: files.length > 1 }));
  });
  const refused = mode === "sandbox" ? await refusedRequests(tutti.dir) : [];
  if (refused.length > 0)
    fail(
      `RBAC refused the operator; see charts/tutti/files/operator-rules.yaml:\n${refused.slice(0, 20).join("\n")}`,
    );
  return results;
}

async function startCluster(dir: string, resources: AsyncDisposableStack): Promise<Tutti> {
  if (mode === "sandbox") {
    const apiServerArgs = await auditArgs(dir, OPERATOR_ACCOUNT.namespace);
    const sandbox = await startSandbox({ dir, apiServerArgs, ...TUTTI });
    resources.defer(sandbox.stop);
    return sandbox.tutti;
  }
  if (mode !== "kind" && mode !== "kubeconfig") {
    throw new Error(`TUTTI_E2E is ${JSON.stringify(mode)}; it can be sandbox, kind or kubeconfig`);
  }
  const cluster = mode === "kind" ? await createKindCluster(dir, resources) : await chosenCluster(dir);
  return borrowCluster({ dir, ...TUTTI, ...cluster }, resources);
}

/** Holds Ctrl-C back until someone's cluster has been cleaned. Returns what lets it through. */
function delayInterrupt(interruption: AbortController): () => void {
  const hold = (): void => {
    if (!interruption.signal.aborted) console.log("Cleaning up the cluster first...");
    interruption.abort();
  };
  process.on("SIGINT", hold).on("SIGTERM", hold);
  return () => {
    process.off("SIGINT", hold).off("SIGTERM", hold);
    if (interruption.signal.aborted) process.exit(130);
  };
}
