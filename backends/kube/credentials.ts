import { existsSync, readFileSync } from "node:fs";
import type { RequestOptions } from "node:https";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { messageOf } from "../../core/errors.ts";

export interface Credentials {
  tls: Pick<RequestOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
  headers: Record<string, string>;
}

/** An API server, and how to be someone there. */
export interface Cluster {
  server: string;
  /** The namespace of the kubeconfig's context, or of this pod. */
  namespace: string;
  proxyUrl?: string | undefined;
  /** Call it again now and then: tokens and certificates rotate. */
  credentials(): Promise<Credentials>;
}

export interface ClusterChoice {
  kubeconfig?: string | undefined;
  context?: string | undefined;
}

/** The cluster of the given kubeconfig, else of `KUBECONFIG`, else of this pod, else of `~/.kube/config`. */
export async function findCluster(choice: ClusterChoice = {}): Promise<Cluster> {
  const chosen = choice.kubeconfig ?? choice.context ?? process.env.KUBECONFIG;
  return (chosen ? undefined : clusterOfThisPod()) ?? (await clusterOfKubeconfig(choice));
}

function clusterOfThisPod(): Cluster | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = process.env;
  const folder = process.env.TUTTI_SERVICE_ACCOUNT_DIR ?? "/var/run/secrets/kubernetes.io/serviceaccount";
  if (!host || !existsSync(join(folder, "token"))) return undefined;
  const read = (name: string): string => readFileSync(join(folder, name), "utf8").trim();
  return {
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    namespace: read("namespace"),
    credentials: async () => ({
      tls: { ca: read("ca.crt") },
      headers: { authorization: `Bearer ${read("token")}` },
    }),
  };
}

async function clusterOfKubeconfig({ kubeconfig, context }: ClusterChoice): Promise<Cluster> {
  // Loaded only here: it takes 80 MiB, which a pod should not pay for three files.
  const { KubeConfig } = await import("@kubernetes/client-node/dist/config.js");
  const config = new KubeConfig();
  try {
    if (kubeconfig) config.loadFromFile(kubeconfig);
    else config.loadFromDefault(undefined, true);
  } catch (error) {
    // The other lines quote the file, and so perhaps a token.
    const [why] = messageOf(error).split("\n");
    throw new Error(
      `cannot read the kubeconfig ${kubeconfig ?? process.env.KUBECONFIG ?? "~/.kube/config"}: ${why}`,
    );
  }
  if (context) config.setCurrentContext(context);
  const cluster = config.getCurrentCluster();
  // With no file at all, KubeConfig makes up this context, for whatever listens on localhost:8080.
  if (!cluster || config.currentContext === "loaded-context") {
    throw new Error(
      context
        ? `the kubeconfig has no context "${context}"`
        : "no cluster is configured: set KUBECONFIG, or start one with `tutti sandbox up`",
    );
  }
  return {
    server: cluster.server,
    namespace: config.getContextObject(config.currentContext)?.namespace ?? "default",
    proxyUrl: cluster.proxyUrl,
    async credentials(): Promise<Credentials> {
      const options: RequestOptions = {};
      await config.applyToHTTPSOptions(options);
      const { ca, cert, key, servername, rejectUnauthorized = true, headers = {} } = options;
      return {
        tls: { ca, cert, key, rejectUnauthorized, ...(servername && { servername }) },
        headers: Object.fromEntries(
          Object.entries(headers).map(([name, value]) => [name.toLowerCase(), `${value}`]),
        ),
      };
    },
  };
}
