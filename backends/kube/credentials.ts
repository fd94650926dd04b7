import { existsSync, readFileSync } from "node:fs";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import type { Cluster } from "./cluster.ts";

export type { Cluster };

export interface ClusterChoice {
  kubeconfig?: string | undefined;
  context?: string | undefined;
}

/** The cluster of the given kubeconfig, else of `KUBECONFIG`, else of this pod, else of `~/.kube/config`. */
export async function findCluster(choice: ClusterChoice = {}): Promise<Cluster> {
  const pod = choice.kubeconfig || choice.context || process.env.KUBECONFIG ? undefined : clusterOfThisPod();
  if (pod) return pod;
  // Loaded only here, so that a pod does not pay for a YAML parser.
  const { clusterOfKubeconfig } = await import("./kubeconfig/cluster.ts");
  return clusterOfKubeconfig(choice.kubeconfig, choice.context);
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
