import { readFile, writeFile } from "node:fs/promises";
import { dirname, join } from "node:path";
import { parseAllDocuments, stringify } from "yaml";
import { z } from "zod";
import type { Manifest } from "../../backends/kube/client.ts";
import { resource } from "../../crds/kubernetes/builtin.ts";
import { NODE_LABELS } from "../../crds/schemas/node-inventory.ts";
import { SIMULATED_LABEL } from "../../sandbox/fleet/nodes.ts";
import { Kubectl } from "../../sandbox/kubectl.ts";
import { freePort, LOOPBACK } from "../../sandbox/process/ports.ts";
import { answersOk } from "../../sandbox/process/probe.ts";
import { run } from "../../sandbox/process/run.ts";
import { Server } from "../../sandbox/process/server.ts";
import { cached, cachePath } from "../../sandbox/tools/cache.ts";
import { until } from "../../sandbox/wait.ts";
import {
  type BenchContext,
  type BenchGang,
  type Contender,
  GPU_LIMITS,
  NAMESPACE,
  podTemplate,
} from "./contender.ts";

const MODULE = "sigs.k8s.io/kueue";
const GO = {
  cwd: join(import.meta.dirname, "..", "kueue"),
  env: { CGO_ENABLED: "0", GOWORK: "off" },
  timeoutMs: 3_600_000,
};
const jobs = resource({ apiVersion: "batch/v1", kind: "Job", plural: "jobs", namespaced: true }, {});

export interface KueueBuild {
  version: string;
  binary: string;
  /** Its source, which holds its manifests. */
  dir: string;
}

export async function buildKueue(): Promise<KueueBuild> {
  const module = JSON.parse(await run("go", ["mod", "download", "-json", MODULE], GO));
  const { Version: version, Dir: dir } = z.object({ Version: z.string(), Dir: z.string() }).parse(module);
  const binary = await cached(cachePath("bench", `kueue-${version}`), async (file) => {
    console.error(`Building Kueue ${version} with Go, once; it takes a few minutes`);
    const flags = ["-buildvcs=false", "-trimpath", "-gcflags=all=-dwarf=false", "-ldflags", "-s -w"];
    await run("go", ["build", ...flags, "-o", file, `${MODULE}/cmd/kueue`], GO);
  });
  return { version, binary, dir };
}

export async function installKueueCrds(kubeconfig: string, { dir }: KueueBuild): Promise<void> {
  const kubectl = new Kubectl(kubeconfig);
  await kubectl.run([
    "apply",
    "--server-side",
    "--filename",
    join(dir, "config", "components", "crd", "bases"),
  ]);
  await kubectl.run(["wait", "--for=condition=Established", "crd", "--all"]);
}

/** Kueue with topology-aware scheduling, for Jobs only, and with its client limits out of the way. */
export async function startKueue(context: BenchContext, build: KueueBuild): Promise<Contender> {
  const { controlPlane, kube } = context;
  const kubectl = new Kubectl(controlPlane.kubeconfig);

  const port = await freePort();
  const server = await managerOf(context, build, port);
  await server.start();
  const webhooks = await readFile(
    join(build.dir, "config", "components", "webhook", "manifests.yaml"),
    "utf8",
  );
  await kubectl.apply(...webhooksAt(webhooks, `https://${LOOPBACK}:${port}`, controlPlane.authority.pem));
  await until("Kueue to take its queues", () => kubectl.apply(...queues()));
  await kubectl.run(["wait", "--for=condition=Active", "clusterqueue/bench"]);
  return {
    resource: jobs,
    server,
    submit: (gang) => kube.create(jobs, jobOf(gang)),
    stop: () => server.kill(),
  };
}

async function managerOf(
  { dir, controlPlane }: BenchContext,
  { binary }: KueueBuild,
  port: number,
): Promise<Server> {
  const { cert } = await controlPlane.authority.issue("tls", { user: "kueue", hosts: [LOOPBACK] });
  const probes = `${LOOPBACK}:${await freePort()}`;
  const config = join(dir, "kueue.yaml");
  await writeFile(
    config,
    stringify({
      apiVersion: "config.kueue.x-k8s.io/v1beta2",
      kind: "Configuration",
      health: { healthProbeBindAddress: probes },
      metrics: { bindAddress: "0" },
      webhook: { host: LOOPBACK, port, certDir: dirname(cert) },
      leaderElection: { leaderElect: false },
      internalCertManagement: { enable: false },
      controller: { groupKindConcurrency: { "Job.batch": 32, Pod: 32, "Workload.kueue.x-k8s.io": 32 } },
      clientConnection: { qps: 1000, burst: 2000 },
      integrations: { frameworks: ["batch/job"] },
    }),
  );
  // Kueue reads a certificate from a fixed path, so it gets an /etc of its own.
  const script =
    'mount -t tmpfs tmpfs /etc && mkdir -p /etc/kueue/metrics && ln -s "$0" /etc/kueue/metrics/certs && exec "$@"';
  const manager = [
    binary,
    `--config=${config}`,
    "--feature-gates=VisibilityOnDemand=false",
    "--zap-log-level=error",
  ];
  return new Server({
    name: "kueue",
    command: "unshare",
    args: [
      "--mount",
      ...(process.getuid?.() === 0 ? [] : ["--map-root-user"]),
      "sh",
      "-c",
      script,
      dirname(cert),
      ...manager,
    ],
    env: { KUBECONFIG: controlPlane.kubeconfig },
    logFile: join(dir, "kueue.log"),
    isReady: answersOk(`http://${probes}/readyz`),
  });
}

const webhookConfiguration = z.looseObject({
  webhooks: z.array(z.looseObject({ clientConfig: z.object({ service: z.object({ path: z.string() }) }) })),
});

function webhooksAt(manifests: string, url: string, ca: string): object[] {
  return parseAllDocuments(manifests).map((document) => {
    const configuration = webhookConfiguration.parse(document.toJS());
    const webhooks = configuration.webhooks
      .filter(({ clientConfig }) => /ate-(batch-v1-job|kueue-x-k8s-io)/.test(clientConfig.service.path))
      .map((webhook) => ({
        ...webhook,
        clientConfig: { url: url + webhook.clientConfig.service.path, caBundle: btoa(ca) },
      }));
    return { ...configuration, webhooks };
  });
}

function queues(): object[] {
  const object = (kind: string, body: object): object => ({
    apiVersion: "kueue.x-k8s.io/v1beta2",
    kind,
    metadata: { name: "bench" },
    ...body,
  });
  const quota = { name: "bench", resources: [{ name: "nvidia.com/gpu", nominalQuota: 1_000_000 }] };
  return [
    object("Topology", {
      spec: { levels: [{ nodeLabel: NODE_LABELS.nvlinkDomain }, { nodeLabel: "kubernetes.io/hostname" }] },
    }),
    object("ResourceFlavor", { spec: { topologyName: "bench", nodeLabels: { [SIMULATED_LABEL]: "true" } } }),
    object("ClusterQueue", {
      spec: {
        namespaceSelector: {},
        preemption: { withinClusterQueue: "LowerPriority" },
        resourceGroups: [{ coveredResources: ["nvidia.com/gpu"], flavors: [quota] }],
      },
    }),
    object("LocalQueue", { spec: { clusterQueue: "bench" } }),
    object("WorkloadPriorityClass", { value: 1 }),
  ];
}

function jobOf(gang: BenchGang): Manifest {
  const { metadata, spec } = podTemplate(gang, GPU_LIMITS);
  const annotations = { "kueue.x-k8s.io/podset-required-topology": NODE_LABELS.nvlinkDomain };
  const labels = {
    "kueue.x-k8s.io/queue-name": "bench",
    ...(gang.urgent && { "kueue.x-k8s.io/priority-class": "bench" }),
  };
  return {
    metadata: { name: gang.name, namespace: NAMESPACE, labels },
    spec: {
      suspend: true,
      completionMode: "Indexed",
      parallelism: gang.nodes.length,
      completions: gang.nodes.length,
      template: { metadata: { ...metadata, annotations }, spec },
    },
  };
}
