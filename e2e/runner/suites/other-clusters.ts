import { writeFile } from "node:fs/promises";
import { isIPv4 } from "node:net";
import { join } from "node:path";
import { KubeClient } from "../../../backends/kube/client.ts";
import { namespaces } from "../../../crds/kubernetes/builtin.ts";
import { nodes } from "../../../crds/kubernetes/node.ts";
import { afterExit } from "../../../sandbox/process/reaper.ts";
import { run } from "../../../sandbox/process/run.ts";
import { simulateKubelets } from "../../../sandbox/sandbox.ts";
import { findTool, programsNamed } from "../../../sandbox/tools/find.ts";
import { startTutti, type Tutti, type TuttiOptions } from "../../../sandbox/tutti/tutti.ts";
import { until } from "../../support/eventually.ts";
import { TEST_LABEL, uniqueName } from "../../support/names.ts";

type OtherCluster = Pick<TuttiOptions, "kubeconfig" | "callbackHost">;

const SLOW = { timeoutMs: 10 * 60_000 };

/** The cluster that KUBECONFIG names. Never the one in ~/.kube/config, which may well be production. */
export async function chosenCluster(dir: string): Promise<OtherCluster> {
  if (!process.env.KUBECONFIG)
    throw new Error("With TUTTI_E2E=kubeconfig, set KUBECONFIG to the cluster to test on");
  // A copy of the current context, so that switching context in another terminal cannot redirect the tests.
  const kubeconfig = join(dir, "kubeconfig");
  const context = await run(await findTool("kubectl"), ["config", "view", "--minify", "--flatten"]);
  await writeFile(kubeconfig, context, { mode: 0o600 });
  return { kubeconfig, callbackHost: process.env.TUTTI_E2E_HOST };
}

/** A new kind cluster, which is deleted afterwards. */
export async function createKindCluster(dir: string, resources: AsyncDisposableStack): Promise<OtherCluster> {
  if (programsNamed("kind").length === 0)
    throw new Error("TUTTI_E2E=kind needs kind on PATH: https://kind.sigs.k8s.io");
  const kubeconfig = join(dir, "kubeconfig");
  const flags = ["cluster", `--name=${uniqueName("tutti")}`, `--kubeconfig=${kubeconfig}`];
  const release = afterExit("kind", "delete", ...flags);
  resources.defer(() => run("kind", ["delete", ...flags], SLOW).then(release));
  await run("kind", ["create", ...flags, "--wait=5m"], SLOW);
  return { kubeconfig, callbackHost: process.env.TUTTI_E2E_HOST ?? (await addressOnKindNetwork()) };
}

async function addressOnKindNetwork(): Promise<string | undefined> {
  const gateways = await run("docker", [
    "network",
    "inspect",
    "kind",
    "--format={{range .IPAM.Config}}{{.Gateway}} {{end}}",
  ]);
  return gateways.split(" ").find(isIPv4);
}

/** Runs Tutti and the simulated kubelets from this machine, against a cluster that gets back to how it was. */
export async function borrowCluster(options: TuttiOptions, resources: AsyncDisposableStack): Promise<Tutti> {
  const kube = await KubeClient.connect({ kubeconfig: options.kubeconfig });
  resources.defer(() => kube.close());
  console.log(`Testing on ${kube.transport.cluster.server}`);
  const tutti = await startTutti(options);
  resources.defer(tutti.uninstall);
  resources.defer(simulateKubelets(kube, { dir: options.dir, heartbeats: true }));
  resources.defer(() => removeTestObjects(kube));
  return tutti;
}

async function removeTestObjects(kube: KubeClient): Promise<void> {
  const scope = { labelSelector: TEST_LABEL };
  for (const { metadata } of await kube.list(namespaces, scope)) await kube.delete(namespaces, metadata);
  for (const { metadata } of await kube.list(nodes, scope)) await kube.delete(nodes, metadata);
  const allGone = async (): Promise<boolean> => (await kube.list(namespaces, scope)).length === 0;
  await until(`the namespaces labelled ${TEST_LABEL} to go`, allGone, SLOW);
}
