import { join } from "node:path";
import { z } from "zod";
import { KubeClient } from "../../backends/kube/client.ts";
import { type Etcd, startEtcd } from "../etcd.ts";
import { type Nats, startNats } from "../nats.ts";
import { LOOPBACK } from "../process/ports.ts";
import type { GroupOf, Server } from "../process/server.ts";
import { until } from "../wait.ts";
import { Installer, logInAs } from "./installer.ts";
import { ADMIN_ACCOUNT, administratorManifests, crdManifests, identityManifests } from "./manifests.ts";
import { createOperators, type Operator, operatorCredentials, type Settings } from "./operator.ts";
import { defaultCallbackHost, serve } from "./serve.ts";

export interface TuttiOptions {
  dir: string;
  /** An administrator's, of a cluster that does not have Tutti. */
  kubeconfig: string;
  /** The CRDs are there already, and stay. */
  hasCrds?: boolean;
  /** Without one, a ServiceAccount is made for `TUTTI_TOKEN`. */
  adminToken?: string;
  /** Of the operator: one by default. */
  replicas?: number;
  /** How many NATS servers and etcd members: one of each by default. With 0 the operator runs without. */
  backends?: 0 | 1 | 3;
  /** Added to the operator's configuration. */
  settings?: Settings;
  /** What Node runs as the operator: options such as `--cpu-prof`, then the script. The source by default. */
  entry?: string[];
  groupOf?: GroupOf;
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

/** Installs Tutti's objects in a cluster, and runs the operator, NATS and etcd on this machine. A failure undoes it all. */
export async function startTutti(options: TuttiOptions): Promise<Tutti> {
  const { dir, kubeconfig, replicas = 1, backends = 1, entry, groupOf } = options;
  const kube = await KubeClient.connect({ kubeconfig });
  const installer = new Installer(kube);
  const processes = new AsyncDisposableStack();
  async function stop(): Promise<void> {
    await processes.disposeAsync();
    await kube.close();
  }
  async function uninstall(): Promise<void> {
    await processes.disposeAsync();
    await installer.removeAll();
    await kube.close();
  }

  try {
    if (!options.hasCrds) await installCrds(kube, installer);
    await installer.create(...identityManifests());
    const token = options.adminToken ?? (await createAdministrator(kube, installer, dir));

    const nats = backends === 0 ? undefined : await startNats({ dir, size: backends, groupOf });
    if (nats) processes.defer(nats.stop);
    const etcd = backends === 0 ? undefined : await startEtcd({ dir, size: backends, groupOf });
    if (etcd) processes.defer(etcd.stop);

    const host = options.callbackHost ?? defaultCallbackHost(kube);
    const defaults = {
      nats: nats && { servers: nats.urls },
      etcd: etcd && { urls: etcd.urls },
      service: { drainSeconds: 0 },
      certificates: { extraHosts: [...new Set(["localhost", LOOPBACK, host])] },
    };
    const credentials = await operatorCredentials(kube, dir);
    const settings = [defaults, options.settings ?? {}];
    const operators = await createOperators(replicas, { dir, credentials, settings, entry, groupOf });
    const env = {
      KUBECONFIG: kubeconfig,
      TUTTI_TOKEN: token,
      ...(await serve(operators, { kube, installer, processes, host, dir })),
      ...(nats && { NATS_URL: nats.url }),
      ...(etcd && { ETCD_URL: etcd.url }),
    };
    const servers = [
      ...(nats?.servers ?? []),
      ...(etcd?.servers ?? []),
      ...operators.map(({ server }) => server),
    ];
    return { dir, kubeconfig, operators, nats, etcd, servers, env, stop, uninstall };
  } catch (error) {
    await uninstall().catch(() => {});
    throw error;
  }
}

async function createAdministrator(kube: KubeClient, installer: Installer, dir: string): Promise<string> {
  await installer.create(...administratorManifests());
  return logInAs(kube, ADMIN_ACCOUNT, join(dir, "admin.kubeconfig"));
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
