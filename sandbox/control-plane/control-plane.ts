import { randomBytes } from "node:crypto";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { stringify } from "yaml";
import { startEtcd } from "../etcd.ts";
import { writeKubeconfig } from "../kubeconfig.ts";
import { freePort, LOOPBACK } from "../process/ports.ts";
import { answersOk } from "../process/probe.ts";
import { killAll, Server, type ServerSpec, startAll } from "../process/server.ts";
import type { ToolName } from "../tools/catalog.ts";
import { findTool } from "../tools/find.ts";
import { type CertificateAuthority, createAuthority, type Identity } from "./pki.ts";

export interface ControlPlaneOptions {
  dir: string;
  /** For real kubelets: the address, in a private network namespace, at which they reach the API server. */
  nodeNetworkAddress?: string;
  apiServerArgs?: string[] | undefined;
  /** The time to install CRDs: once it runs, the garbage collector looks for new kinds only every 30 s. */
  beforeControllers?: (kubeconfig: string) => Promise<void>;
}

export interface ControlPlane {
  url: string;
  /** An administrator's. */
  kubeconfig: string;
  /** The same administrator's. */
  token: string;
  authority: CertificateAuthority;
  apiServer: Server;
  controllerManager: Server;
  scheduler: Server;
  /** Those three and their etcd. */
  servers: Server[];
  /** Writes a kubeconfig that holds a client certificate, and returns its path. */
  kubeconfigFor(name: string, identity: Identity): Promise<string>;
  stop(): Promise<void>;
}

export const CONTROL_PLANE_TOOLS: ToolName[] = [
  "etcd",
  "kube-apiserver",
  "kube-controller-manager",
  "kube-scheduler",
];
export const SERVICE_RANGE = "10.96.0.0/16";
const API_SERVICE_HOSTS = ["10.96.0.1", "kubernetes.default.svc", "kubernetes.default.svc.cluster.local"];
const FRONT_PROXY = "front-proxy-client";

/** Starts etcd, kube-apiserver, kube-controller-manager and kube-scheduler. */
export async function startControlPlane(options: ControlPlaneOptions): Promise<ControlPlane> {
  const { dir, nodeNetworkAddress: address = LOOPBACK } = options;
  await Promise.all(CONTROL_PLANE_TOOLS.map(findTool));
  const pki = join(dir, "pki");
  await mkdir(pki, { recursive: true, mode: 0o700 });
  const authority = await createAuthority(pki, "ca");
  const url = `https://${address}:${await freePort()}`;
  const cluster = { server: url, "certificate-authority-data": btoa(authority.pem) };
  const token = randomBytes(24).toString("hex");
  await writeFile(join(pki, "tokens.csv"), `${token},admin,admin,system:masters\n`, { mode: 0o600 });
  const kubeconfig = await writeKubeconfig(join(dir, "kubeconfig"), { cluster, user: { token } });

  async function kubeconfigFor(name: string, identity: Identity): Promise<string> {
    const { cert, key } = await authority.issue(name, identity);
    const user = {
      "client-certificate-data": await readFile(cert, "base64"),
      "client-key-data": await readFile(key, "base64"),
    };
    return writeKubeconfig(join(pki, `${name}.kubeconfig`), { cluster, user });
  }

  async function component(name: ToolName, args: string[], isReady?: ServerSpec["isReady"]): Promise<Server> {
    const logFile = join(dir, `${name}.log`);
    return new Server({ name, command: await findTool(name), args, logFile, isReady });
  }

  const answers = (path: string): (() => Promise<boolean>) =>
    answersOk(url + path, { ca: authority.pem, headers: { authorization: `Bearer ${token}` } });
  const superuser = (name: string): Promise<string> =>
    kubeconfigFor(name, { user: `system:${name}`, groups: ["system:masters"] });

  const signer = await authority.issue("service-accounts", { user: "service-accounts" });
  const controllerManager = await component(
    "kube-controller-manager",
    [
      `--kubeconfig=${await superuser("kube-controller-manager")}`,
      `--root-ca-file=${authority.files.cert}`,
      `--service-account-private-key-file=${signer.key}`,
      `--flex-volume-plugin-dir=${join(dir, "kube-volume-plugins")}`,
      "--leader-elect=false",
      "--secure-port=0",
      "--kube-api-qps=1000",
      "--kube-api-burst=2000",
      // Simulated nodes send no heartbeats.
      "--node-monitor-grace-period=8760h",
    ],
    // No pod can be made until this exists.
    answers("/api/v1/namespaces/default/serviceaccounts/default"),
  );
  const schedulerConfig = join(dir, "kube-scheduler.yaml");
  await writeFile(schedulerConfig, schedulerConfiguration(await superuser("kube-scheduler")));
  const scheduler = await component("kube-scheduler", [`--config=${schedulerConfig}`, "--secure-port=0"]);
  const args = [
    ...(await authenticationArgs(pki, authority, address)),
    ...networkArgs(url),
    `--service-account-key-file=${signer.cert}`,
    `--service-account-signing-key-file=${signer.key}`,
    ...(options.apiServerArgs ?? []),
  ];

  // Even a lone member waits out an election before it serves.
  const extraArgs = ["--unsafe-no-fsync", "--heartbeat-interval=20", "--election-timeout=100"];
  const etcd = await startEtcd({ dir, name: "kube-etcd", extraArgs });
  const apiServer = await component(
    "kube-apiserver",
    [`--etcd-servers=${etcd.url}`, ...args],
    answers("/readyz"),
  );
  const servers = [...etcd.servers, apiServer, controllerManager, scheduler];
  const stop = (): Promise<void> => killAll(servers);
  try {
    await apiServer.start();
    await options.beforeControllers?.(kubeconfig);
    await startAll([controllerManager, scheduler]);
  } catch (error) {
    await stop();
    throw error;
  }
  return {
    url,
    kubeconfig,
    token,
    authority,
    apiServer,
    controllerManager,
    scheduler,
    servers,
    kubeconfigFor,
    stop,
  };
}

function networkArgs(url: string): string[] {
  const { hostname, port } = new URL(url);
  return [
    `--bind-address=${hostname}`,
    `--advertise-address=${hostname}`,
    `--secure-port=${port}`,
    `--service-cluster-ip-range=${SERVICE_RANGE}`,
    "--kubelet-preferred-address-types=InternalIP",
    // An Endpoints object may not hold a loopback address; and with real nodes, no kube-proxy runs beside the API server.
    hostname === LOOPBACK ? "--endpoint-reconciler-type=none" : "--enable-aggregator-routing",
  ];
}

async function authenticationArgs(
  pki: string,
  authority: CertificateAuthority,
  address: string,
): Promise<string[]> {
  const hosts = [address, ...API_SERVICE_HOSTS];
  const own = await authority.issue("kube-apiserver", {
    user: "kube-apiserver",
    groups: ["system:masters"],
    hosts,
  });
  const frontProxy = await createAuthority(pki, "front-proxy-ca");
  const proxyClient = await frontProxy.issue(FRONT_PROXY, { user: FRONT_PROXY });
  return [
    `--tls-cert-file=${own.cert}`,
    `--tls-private-key-file=${own.key}`,
    `--kubelet-client-certificate=${own.cert}`,
    `--kubelet-client-key=${own.key}`,
    `--client-ca-file=${authority.files.cert}`,
    `--token-auth-file=${join(pki, "tokens.csv")}`,
    "--service-account-issuer=https://kubernetes.default.svc.cluster.local",
    "--authorization-mode=Node,RBAC",
    "--enable-admission-plugins=NodeRestriction",
    // Simulated nodes are Ready from the start, and lifting this taint from each takes two more requests.
    "--disable-admission-plugins=TaintNodesByCondition",
    "--allow-privileged",
    `--requestheader-client-ca-file=${frontProxy.files.cert}`,
    `--requestheader-allowed-names=${FRONT_PROXY}`,
    "--requestheader-username-headers=X-Remote-User",
    "--requestheader-group-headers=X-Remote-Group",
    "--requestheader-extra-headers-prefix=X-Remote-Extra-",
    `--proxy-client-cert-file=${proxyClient.cert}`,
    `--proxy-client-key-file=${proxyClient.key}`,
  ];
}

function schedulerConfiguration(kubeconfig: string): string {
  return stringify({
    apiVersion: "kubescheduler.config.k8s.io/v1",
    kind: "KubeSchedulerConfiguration",
    clientConnection: { kubeconfig, qps: 1000, burst: 2000 },
    leaderElection: { leaderElect: false },
  });
}
