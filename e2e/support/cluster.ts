import { join } from "node:path";
import { KubeClient } from "../../backends/kube/client.ts";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import type { NodeOptions } from "../../sandbox/fleet/nodes.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { type RunOptions, type RunResult, tryRun } from "../../sandbox/process/run.ts";
import { type Sandbox, type SandboxOptions, startSandbox } from "../../sandbox/sandbox.ts";
import { resourceOf } from "../../sandbox/tutti/installer.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import type { Tutti } from "../../sandbox/tutti/tutti.ts";
import { type ClusterAccess, clusterAccess, readAccess } from "./access.ts";
import { until } from "./eventually.ts";
import { TEST_LABEL, uniqueName } from "./names.ts";
import { TestNamespace } from "./namespace.ts";
import { createPool, type NodePool } from "./pool.ts";
import { scratchDir } from "./scratch.ts";

export interface TestCluster extends ClusterAccess {
  /** An administrator's, as is `kubectl`. */
  kube: KubeClient;
  kubectl: Kubectl;
  /** A new namespace, ready for pods. */
  namespace(labels?: Record<string, string>): Promise<TestNamespace>;
  /** New simulated nodes for one test alone, such as `gb200:4,h100:1`. */
  nodes(fleet: string, options?: NodeOptions): Promise<NodePool>;
  /** Runs the `tutti` command with the administrator's kubeconfig and nothing else. */
  cli(args: string[], options?: RunOptions): Promise<RunResult>;
}

/** The cluster that every file in e2e/cluster/ shares. Several files use it at once. */
export function sharedCluster(): Promise<TestCluster> {
  return connectCluster(readAccess(clusterAccess, "e2e/cluster/"));
}

/** A sandbox for one file alone, whose servers it may kill. It ends with the file's process. */
export async function ownSandbox(options: Partial<SandboxOptions> = {}): Promise<Sandbox & TestCluster> {
  const sandbox = await startSandbox({ dir: scratchDir(), ...options });
  return { ...sandbox, ...(await connectCluster(accessTo(sandbox.tutti))) };
}

export function accessTo({ dir, kubeconfig, env, operators }: Tutti): ClusterAccess {
  const gatewayUrls = operators.map(({ gatewayUrl }) => gatewayUrl);
  return { dir, kubeconfig, env, gatewayUrls, probeUrls: operators.map(({ probeUrl }) => probeUrl) };
}

export async function connectCluster(access: ClusterAccess): Promise<TestCluster> {
  const { dir, kubeconfig } = access;
  const kube = await KubeClient.connect({ kubeconfig });
  return {
    ...access,
    kube,
    kubectl: new Kubectl(kubeconfig),
    async namespace(labels = {}) {
      const name = uniqueName("test");
      await kube.create(namespaces, { metadata: { name, labels: { ...labels, [TEST_LABEL]: "true" } } });
      const metadata = { namespace: name, name: "default" };
      const accounts = resourceOf({ apiVersion: "v1", kind: "ServiceAccount", metadata });
      await until(`the default ServiceAccount of ${name}`, () => kube.get(accounts, metadata));
      return new TestNamespace(name, { dir, kubeconfig, kube });
    },
    nodes: (fleet, options) => createPool(kube, fleet, options),
    cli: (args, options) => runCli(args, { ...options, env: { KUBECONFIG: kubeconfig, ...options?.env } }),
  };
}

/** Runs the `tutti` command, deaf to any sandbox whose `env` file the developer's shell has read. */
export function runCli(args: string[], options: RunOptions = {}): Promise<RunResult> {
  const env = { TUTTI_GATEWAY: undefined, TUTTI_TOKEN: undefined, TUTTI_CA: undefined, ...options.env };
  return tryRun(process.execPath, [join(PACKAGE_ROOT, "bin", "tutti.js"), ...args], { ...options, env });
}
