import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { stringify } from "yaml";
import type { KubeClient } from "../../backends/kube/client.ts";
import { freePort, LOOPBACK } from "../process/ports.ts";
import { answersOk } from "../process/probe.ts";
import { type GroupOf, Server } from "../process/server.ts";
import { logInAs } from "./installer.ts";
import { EXTENSION, OPERATOR_ACCOUNT, PACKAGE_ROOT } from "./manifests.ts";

// As in the chart. Left alone, V8 sizes its heap by the machine's memory.
const HEAP_FLAGS = ["--max-semi-space-size=4", "--heap-growing-percent=30"];

/** Sections of the operator's configuration file. */
export type Settings = Record<string, unknown>;

export interface OperatorOptions {
  dir: string;
  credentials: NodeJS.ProcessEnv;
  settings: Settings[];
  entry?: string[] | undefined;
  groupOf?: GroupOf | undefined;
}

export interface Operator {
  server: Server;
  /** Serves /healthz, /readyz and /metrics. */
  probeUrl: string;
  gatewayUrl: string;
  ports: { gateway: number; webhooks: number };
}

/** The variables that make a process the operator's ServiceAccount: as in a pod, unless the way there needs more. */
export async function operatorCredentials(kube: KubeClient, dir: string): Promise<NodeJS.ProcessEnv> {
  const folder = join(dir, "operator");
  await mkdir(folder, { recursive: true, mode: 0o700 });
  const kubeconfig = join(folder, "kubeconfig");
  const token = await logInAs(kube, OPERATOR_ACCOUNT, kubeconfig);
  const { server, proxyUrl, credentials } = kube.transport.cluster;
  const { ca, servername } = (await credentials()).tls;
  const { hostname, port, pathname } = new URL(server);
  if (!ca || servername || proxyUrl || pathname !== "/") return { KUBECONFIG: kubeconfig };
  const files = { token, "ca.crt": ca.toString(), namespace: OPERATOR_ACCOUNT.namespace };
  for (const [name, text] of Object.entries(files)) await writeFile(join(folder, name), text);
  return {
    KUBECONFIG: undefined,
    KUBERNETES_SERVICE_HOST: hostname.replace(/^\[|\]$/g, ""),
    KUBERNETES_SERVICE_PORT: port || "443",
    TUTTI_SERVICE_ACCOUNT_DIR: folder,
  };
}

/** Replicas of the operator as child processes, not yet started. */
export async function createOperators(replicas: number, options: OperatorOptions): Promise<Operator[]> {
  const {
    dir,
    credentials,
    settings,
    entry = [join(PACKAGE_ROOT, "operator", `main${EXTENSION}`)],
  } = options;
  const operators: Operator[] = [];
  for (let index = 0; index < replicas; index++) {
    const name = `operator-${index}`;
    const [probes, gateway, webhooks] = [await listener(), await listener(), await listener()];
    const probeUrl = `http://${LOOPBACK}:${probes.port}`;
    const gatewayUrl = `https://${LOOPBACK}:${gateway.port}`;
    const url = operators[0]?.gatewayUrl ?? gatewayUrl;
    const configFile = join(dir, `${name}.yaml`);
    await writeFile(
      configFile,
      stringify(mergeSettings({ probes, webhooks, gateway: { ...gateway, url } }, ...settings)),
    );
    const server = new Server({
      name,
      command: process.execPath,
      args: [...HEAP_FLAGS, ...entry, "--config", configFile],
      env: credentials,
      gid: options.groupOf?.(name),
      logFile: join(dir, `${name}.log`),
      isReady: answersOk(`${probeUrl}/readyz`),
    });
    operators.push({
      server,
      probeUrl,
      gatewayUrl,
      ports: { gateway: gateway.port, webhooks: webhooks.port },
    });
  }
  return operators;
}

async function listener(): Promise<{ host: string; port: number }> {
  return { host: LOOPBACK, port: await freePort() };
}

/** Later settings win, field by field within a section. */
function mergeSettings(...layers: Settings[]): Settings {
  const isSection = (value: unknown): value is object => value?.constructor === Object;
  const merged: Settings = {};
  for (const [key, value] of layers.flatMap(Object.entries)) {
    const earlier = merged[key];
    merged[key] = isSection(earlier) && isSection(value) ? { ...earlier, ...value } : value;
  }
  return merged;
}
