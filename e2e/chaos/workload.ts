import { pause } from "../../backends/clock/pause.ts";
import type { Tutti } from "../../client/sdk/index.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { TestCluster } from "../support/cluster.ts";
import type { TestNamespace } from "../support/namespace.ts";
import type { NodePool } from "../support/pool.ts";

/** What every workload works in. */
export interface WorkloadContext {
  seed: number;
  sandbox: Sandbox & TestCluster;
  ns: TestNamespace;
  pool: NodePool;
  /** One for each gateway replica. */
  clients: Tutti[];
  /** Aborts at the very end, after the checks. */
  ended: AbortSignal;
}

/** One kind of load, which records what it was told and is judged by that afterwards. */
export interface Workload {
  /** Works through any failure until the signal aborts. */
  run(signal: AbortSignal): Promise<unknown>;
  /** What is not yet back to normal. Asked again and again after the last fault. */
  unsettled(): Promise<string[]>;
  /** What the history shows to have gone wrong. */
  violations(): Promise<string[]>;
  /** How much was done, by what it is called. The faults begin once none of these is zero. */
  counts(): Record<string, number>;
}

/** Gives up on a replica that has frozen, as a load balancer's health check would. */
export const CALL_TIMEOUT_MS = 3000;

/** Does some work again and again, whether it fails or not, until the signal aborts. */
export async function repeat(
  work: () => Promise<unknown>,
  everyMs: number,
  signal: AbortSignal,
): Promise<void> {
  while (!signal.aborted) await Promise.all([work().catch(() => {}), pause(everyMs, signal)]);
}
