import { z } from "zod";
import { KubeClient } from "../../backends/kube/client.ts";
import { type Etcd, startEtcd } from "../etcd.ts";
import { type Nats, startNats } from "../nats.ts";
import { killAll, type Server, startAll } from "../process/server.ts";
import { until } from "../wait.ts";
import { Installer } from "./installer.ts";
import { crdManifests, identityManifests } from "./manifests.ts";
import { createOperator, type Operator, operatorCredentials, type Settings } from "./operator.ts";

export interface TuttiOptions {
  dir: string;
  /** An administrator's, of a cluster that does not have Tutti. */
  kubeconfig: string;
  /** The CRDs are there already, and stay. */
  hasCrds?: boolean;
  /** Of the operator: one by default. */
  replicas?: number;
  /** How many NATS servers and etcd members: one of each by default. With 0 the operator runs without. */
  backends?: 0 | 1 | 3;
  /** Added to the operator's configuration. */
  settings?: Settings;
  /** What Node runs as the operator: options such as `--cpu-prof`, then the script. The source by default. */
  entry?: string[];
  /** This machine's address as the API server sees it, when that is not loopback. */
  callbackHost?: string | undefined;
}

export interface Tutti {
  dir: string;
  kubeconfig: string;
  operators: Operator[];
  nats: Nats | undefined;
  etcd: Etcd | undefined;
  servers: Server[];
  /** How a client reaches all this. */
  env: Record<string, string>;
  /** Ends the processes. */
  stop(): Promise<void>;
  /** Ends the processes, and removes from the cluster all that was put there. */
  uninstall(): Promise<void>;
}

const discovery = z.object({ resources: z.array(z.object({ name: z.string() })) });

/** Installs the CRDs in a cluster, and runs the operator, NATS and etcd on this machine. A failure undoes it all. */
export async function startTutti(options: TuttiOptions): Promise<Tutti> {
  const { dir, kubeconfig, replicas = 1, backends = 1, entry } = options;
  const kube = await KubeClient.connect({ kubeconfig });
  const installer = new Installer(kube);
  const servers: Server[] = [];
  const stop = (): Promise<void> => killAll(servers).then(() => kube.close());
  async function uninstall(): Promise<void> {
    await killAll(servers);
    await installer.removeAll();
    await kube.close();
  }

  try {
    if (!options.hasCrds) await installCrds(kube, installer);
    await installer.create(...identityManifests());
    const credentials = await operatorCredentials(kube, dir);

    const nats = backends === 0 ? undefined : await startNats({ dir, size: backends });
    servers.push(...(nats?.servers ?? []));
    const etcd = backends === 0 ? undefined : await startEtcd({ dir, size: backends });
    servers.push(...(etcd?.servers ?? []));

    const settings = {
      nats: nats && { servers: nats.urls },
      etcd: etcd && { urls: etcd.urls },
      ...options.settings,
    };
    const shared = { dir, credentials, settings, entry };
    const operators = await Promise.all(
      Array.from({ length: replicas }, (_, index) => createOperator(index, shared)),
    );
    servers.push(...operators.map(({ server }) => server));
    await startAll(operators.map(({ server }) => server));

    const env = {
      KUBECONFIG: kubeconfig,
      ...(nats && { NATS_URL: nats.url }),
      ...(etcd && { ETCD_URL: etcd.url }),
    };
    return { dir, kubeconfig, operators, nats, etcd, servers, env, stop, uninstall };
  } catch (error) {
    await uninstall().catch(() => {});
    throw error;
  }
}

export async function preinstallCrds(kubeconfig: string): Promise<void> {
  const kube = await KubeClient.connect({ kubeconfig });
  await installCrds(kube, new Installer(kube));
  await kube.close();
}

async function installCrds(kube: KubeClient, installer: Installer): Promise<void> {
  const crds = crdManifests();
  await installer.create(...crds);
  await until("the API server to serve Tutti's kinds", async () => {
    const { resources } = await kube.call(discovery, { method: "GET", path: "/apis/tutti.dev/v1" });
    return crds.every(({ metadata }) => resources.some(({ name }) => metadata.name === `${name}.tutti.dev`));
  });
}
