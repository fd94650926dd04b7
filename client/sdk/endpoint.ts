import { existsSync, readFileSync } from "node:fs";
import type { RequestOptions } from "node:https";
import { isIPv6 } from "node:net";
import { join } from "node:path";
import { PROXY_PREFIX } from "../../core/http/api.ts";

/** Where to call, and as whom. */
export interface Endpoint {
  url: string;
  tls: Pick<RequestOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
  headers: Record<string, string>;
  /** Headers that are sent once for each value. */
  headerLists?: Record<string, string[]>;
  /** Called when the server answers 401, so that the next credentials are new ones. */
  refused?(): void;
  proxyUrl?: string | undefined;
}

/** Asked again every minute and after a failure, since tokens and certificates rotate. */
export type FindEndpoint = () => Promise<Endpoint>;

/** A Kubernetes API server, and how to be someone there. */
export interface ApiServer {
  server: string;
  /** The default namespace for calls. */
  namespace: string;
  proxyUrl?: string | undefined;
  credentials(): Promise<Pick<Endpoint, "tls" | "headers" | "headerLists" | "refused">>;
}

export type Token = string | (() => string | Promise<string>);

export function directly(url: string, token: Token, ca: string | undefined): FindEndpoint {
  if (URL.parse(url)?.protocol !== "https:") {
    throw new Error(`the gateway's address must start with https://, and ${JSON.stringify(url)} does not`);
  }
  return async () => ({
    url,
    tls: ca ? { ca: ca.includes("-----BEGIN") ? ca : readFileSync(ca, "utf8") } : {},
    headers: { authorization: `Bearer ${(typeof token === "string" ? token : await token()).trim()}` },
  });
}

export function throughApiServer(cluster: ApiServer, prefix: string = PROXY_PREFIX): FindEndpoint {
  const url = `${cluster.server.replace(/\/$/, "")}${prefix}`;
  return async () => ({ url, proxyUrl: cluster.proxyUrl, ...(await cluster.credentials()) });
}

/** The API server as this process's pod sees it, if there is a pod. */
export function thisPod(env: NodeJS.ProcessEnv): (ApiServer & { token(): string }) | undefined {
  const { KUBERNETES_SERVICE_HOST: host, KUBERNETES_SERVICE_PORT: port = "443" } = env;
  const folder = env.TUTTI_SERVICE_ACCOUNT_DIR ?? "/var/run/secrets/kubernetes.io/serviceaccount";
  const read = (name: string): string => readFileSync(join(folder, name), "utf8").trim();
  if (!host || !existsSync(join(folder, "token"))) return undefined;
  const token = (): string => read("token");
  return {
    token,
    namespace: read("namespace"),
    server: `https://${isIPv6(host) ? `[${host}]` : host}:${port}`,
    credentials: async () => ({
      headers: { authorization: `Bearer ${token()}` },
      tls: { ca: read("ca.crt") },
    }),
  };
}
