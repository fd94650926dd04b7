import type { Logger } from "pino";
import type { Registry } from "prom-client";
import type { KubeClient } from "../backends/kube/client.ts";
import type { Informers } from "../backends/kube/informers.ts";
import type { Leadership } from "../controllers/runtime/loop.ts";
import type { Config } from "./config.ts";

/** What every replica has, leader or not. */
export interface Context {
  config: Config;
  /** The operator's own. */
  namespace: string;
  /** This process, among all replicas past and present. */
  identity: string;
  kube: KubeClient;
  /** Ask for informers while the feature is being made, so that readiness and leadership wait for them. */
  informers: Informers;
  /** The seed of every signing key. It waits for as long as the API server withholds it. */
  signingSeed(): Promise<Uint8Array>;
  registry: Registry;
  log: Logger;
  /** Aborts last of all, once every feature has stopped. */
  signal: AbortSignal;
}

/** One part of the operator. It starts serving when it is made, and must not wait for NATS or etcd to do so. */
export interface Feature {
  /** Why this replica should get no traffic yet, if so. */
  whyNotReady?(): string | undefined;
  /** Runs for each term as leader, once the caches have synced. It returns when the term has ended. */
  lead?(leadership: Leadership): Promise<void>;
  /** Features stop in the reverse of their order in `wiring.ts`. */
  stop?(): Promise<void>;
}
