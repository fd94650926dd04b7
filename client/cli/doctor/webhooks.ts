import type { KubeClient } from "../../../backends/kube/client.ts";
import { hasStatus } from "../../../backends/kube/errors.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { gpuJobs } from "../../../crds/schemas/gpujob.ts";
import { type Finding, ok, problem, UPGRADE, warning } from "./finding.ts";

const TYPO = "comand";

/** Has the API server call the webhook, by a dry run of a job whose mistake only the webhook can see. */
export async function checkWebhooks(kube: KubeClient, namespace: string): Promise<Finding[]> {
  const container = { name: "main", image: "none", [TYPO]: ["true"] };
  const job = {
    metadata: { namespace, name: "tutti-doctor" },
    spec: { template: { spec: { containers: [container] } } },
  };
  try {
    await kube.with({ deadlineMs: 40_000 }).create(gpuJobs, job, { dryRun: "All" });
    return [
      problem(
        "a job with a typo was let through: the ValidatingWebhookConfiguration tutti is missing or changed",
        UPGRADE,
      ),
    ];
  } catch (error) {
    if (hasStatus(error, 404))
      return [warning("not checked: there is no GpuJob kind or no such namespace", "install Tutti first")];
    const finding = judgeRefusal(messageOf(error), namespace);
    if (!finding) throw error;
    return [finding];
  }
}

/** Undefined when the refusal has nothing to do with the webhook. */
export function judgeRefusal(message: string, namespace: string): Finding | undefined {
  if (message.includes(TYPO)) return ok("the API server reaches them, and a typo is refused");
  if (!message.includes("failed calling webhook")) return undefined;
  if (/x509|certificate/.test(message)) {
    return problem(
      message,
      "the operator mends caBundle by itself: stop whatever overwrites it; with cert-manager, check its cainjector and " +
        `\`kubectl -n ${namespace} describe certificate tutti\``,
    );
  }
  if (/no endpoints|refused|not found/.test(message)) {
    return problem(
      message,
      "no operator replica is ready; if Tutti was removed, delete the webhook configurations named tutti",
    );
  }
  return problem(
    message,
    "let the API server reach the operator's pods on port 9443: private clusters need a firewall rule",
  );
}
