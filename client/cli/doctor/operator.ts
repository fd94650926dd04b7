import { setTimeout as sleep } from "node:timers/promises";
import type { KubeClient } from "../../../backends/kube/client.ts";
import { unless } from "../../../backends/kube/errors.ts";
import { electionLeases } from "../../../crds/kubernetes/builtin.ts";
import { type Finding, ok, problem } from "./finding.ts";
import { deployments } from "./resources.ts";
import { checkWorkload } from "./workloads.ts";

const NAME = "tutti-operator";
/** A leader renews every 2 s. */
const RENEWAL_WAIT_MS = 6000;
const POLL_MS = 250;

/** The namespace that was chosen, else the one in which the chart is installed, else the usual one. */
export async function operatorNamespace(kube: KubeClient, chosen: string | undefined): Promise<string> {
  const found = await unless(kube.list(deployments, { fieldSelector: `metadata.name=${NAME}` }), 403);
  return chosen ?? found?.[0]?.metadata.namespace ?? "tutti-system";
}

export async function checkOperator(kube: KubeClient, namespace: string): Promise<Finding[]> {
  const deployment = await kube.get(deployments, { namespace, name: NAME });
  const host = await liveLeader(kube, namespace);
  const leader = host
    ? ok(`${host} leads`)
    : problem("no replica leads, so no job can start", `kubectl -n ${namespace} logs deployment/${NAME}`);
  if (deployment) {
    const workload = { namespace, component: "operator", desired: deployment.spec.replicas };
    return [...(await checkWorkload(kube, workload)), leader];
  }
  // The sandbox's operator is not a pod.
  if (host) return [leader];
  const fix = "install the chart as docs/cluster/install.md shows, or name its namespace with -n";
  return [problem(`there is none in ${namespace}`, fix)];
}

/** Waits to see the Lease renewed, since the time in it is by another machine's clock. */
async function liveLeader(kube: KubeClient, namespace: string): Promise<string | undefined> {
  const first = await kube.get(electionLeases, { namespace, name: NAME });
  const deadline = performance.now() + RENEWAL_WAIT_MS;
  while (first && performance.now() < deadline) {
    await sleep(POLL_MS);
    const lease = await kube.get(electionLeases, first.metadata);
    const renewed = lease?.metadata.resourceVersion !== first.metadata.resourceVersion;
    if (renewed && lease?.spec.holderIdentity) return lease.spec.holderIdentity.split("_")[0];
  }
  return undefined;
}
