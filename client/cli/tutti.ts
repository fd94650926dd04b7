import type { Command } from "commander";
import { findCluster } from "../../backends/kube/credentials.ts";
import { connect, type Tutti } from "../sdk/index.ts";
import { retrying } from "../sdk/retry.ts";
import type { GlobalOptions } from "./kube.ts";

/** The SDK rides out an outage in silence. Only `mcp`, `peer run` and `lease run` should begin that way. */
const SERVERS = new Set(["mcp", "run"]);
const FIRST_CONTACT_MS = 1500;

/** Connects to the gateway through the kubeconfig, or as `TUTTI_GATEWAY` says, runs `work`, and hangs up. */
export async function withTutti<T>(command: Command, work: (tutti: Tutti) => Promise<T>): Promise<T> {
  const options = command.optsWithGlobals<GlobalOptions>();
  const chosenByFlag = options.context !== undefined || options.kubeconfig !== undefined;
  if (chosenByFlag && process.env.TUTTI_GATEWAY) {
    console.error(
      `warning: calling TUTTI_GATEWAY (${process.env.TUTTI_GATEWAY}), which outranks the kubeconfig`,
    );
  }
  // With TUTTI_GATEWAY the kubeconfig gives only the default namespace, and need not exist.
  const optional = Boolean(process.env.TUTTI_GATEWAY) && !chosenByFlag;
  const needed = !optional || options.namespace === undefined;
  const cluster = needed
    ? await findCluster(options).catch((error: unknown) => (optional ? undefined : Promise.reject(error)))
    : undefined;
  await using tutti = await connect({ namespace: options.namespace, cluster });
  if (!SERVERS.has(command.name())) await retrying(() => tutti.whoAmI(), { forMs: FIRST_CONTACT_MS });
  return await work(tutti);
}
