import type { RequestOptions } from "node:https";

export interface Credentials {
  tls: Pick<RequestOptions, "ca" | "cert" | "key" | "servername" | "rejectUnauthorized">;
  headers: Record<string, string>;
  /** Headers that are sent once for each value. */
  headerLists?: Record<string, string[]>;
  /** Call it when the server answers 401, so that the next credentials are new ones. */
  refused?(): void;
}

/** An API server, and how to be someone there. */
export interface Cluster {
  server: string;
  /** The namespace of the kubeconfig's context, or of this pod. */
  namespace: string;
  proxyUrl?: string | undefined;
  /** Whether `credentials` may wait for a person to log in. It then has a deadline of its own. */
  mayPrompt?: boolean;
  /** Call it again now and then: tokens and certificates rotate. */
  credentials(): Promise<Credentials>;
}
