import type { KubeClient } from "../../../backends/kube/client.ts";
import { hasStatus } from "../../../backends/kube/errors.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { checkAgents, checkNodes } from "./agents.ts";
import { checkDefinitions } from "./definitions.ts";
import { AS_ADMINISTRATOR, type Finding, listed, problem, type Report, warning } from "./finding.ts";
import { checkBackend, checkGateway } from "./gateway.ts";
import { checkOperator, operatorNamespace } from "./operator.ts";
import { checkWebhooks } from "./webhooks.ts";

/** In the order in which to mend them: later parts often fail because an earlier one does. */
const CHECKS: Record<string, (kube: KubeClient, namespace: string) => Promise<Finding[]>> = {
  CRDs: checkDefinitions,
  Operator: checkOperator,
  Webhooks: checkWebhooks,
  Gateway: checkGateway,
  NATS: (kube, namespace) => checkBackend(kube, namespace, "nats"),
  etcd: (kube, namespace) => checkBackend(kube, namespace, "etcd"),
  Agents: checkAgents,
  Nodes: checkNodes,
};

/** Runs every check, and changes nothing. Throws only when the cluster is out of reach, or allows no check. */
export async function examine(kube: KubeClient, chosenNamespace?: string): Promise<Report> {
  const namespace = await operatorNamespace(kube, chosenNamespace);
  const results = Object.entries(CHECKS).map(async ([check, run]) => {
    const findings = await run(kube, namespace).catch((error: unknown) => [failure(error)]);
    return findings.map((finding) => ({ check, ...finding }));
  });
  const findings = (await Promise.all(results)).flat();
  if (findings.every(({ fix }) => fix === AS_ADMINISTRATOR))
    throw new Error(`your rights allow none of the checks: ${AS_ADMINISTRATOR}`);
  return { namespace, findings };
}

function failure(error: unknown): Finding {
  const message = `not checked: ${messageOf(error)}`;
  if (hasStatus(error, 403)) return warning(message, AS_ADMINISTRATOR);
  return problem(message, "mend what is listed above, and try again");
}

export function describe({ namespace, findings }: Report): string {
  return [`Tutti in the namespace ${namespace}`, "", ...listed(findings)].join("\n");
}
