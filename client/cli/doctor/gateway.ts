import type { KubeClient } from "../../../backends/kube/client.ts";
import { AGGREGATED_GROUP, type GatewayStatus, gatewayStatus, PROXY_PREFIX } from "../../../core/http/api.ts";
import manifest from "../../../package.json" with { type: "json" };
import { type Finding, ok, problem, warning } from "./finding.ts";
import { apiServices, statefulSets } from "./resources.ts";
import { checkWorkload } from "./workloads.ts";

const API_SERVICE = `v1.${AGGREGATED_GROUP}`;

type Backend = "nats" | "etcd";

function askOperator(kube: KubeClient): Promise<GatewayStatus> {
  return kube.call(gatewayStatus, { method: "GET", path: `${PROXY_PREFIX}/v1/status` });
}

export async function checkGateway(kube: KubeClient): Promise<Finding[]> {
  const apiService = await kube.get(apiServices, { name: API_SERVICE });
  if (!apiService) return [ok("the aggregated API is off, so the CLI needs TUTTI_GATEWAY")];
  const available = apiService.status.conditions?.find(({ type }) => type === "Available");
  if (available?.status !== "True") {
    return [
      problem(
        `the aggregated API is down, so no namespace can finish deleting: ${available?.message ?? "not yet tried"}`,
        "mend the operator, and let the API server reach its pods on port 8443; " +
          `if Tutti was removed, \`kubectl delete apiservice ${API_SERVICE}\``,
      ),
    ];
  }
  const { version } = await askOperator(kube);
  if (version === manifest.version) return [ok(`release ${version} answers through the API server`)];
  return [
    warning(`the operator is release ${version}, and this CLI ${manifest.version}`, "upgrade the older one"),
  ];
}

/** Looks at the backend's pods, if it is the chart's, and then asks the operator whether it can use it. */
export async function checkBackend(
  kube: KubeClient,
  namespace: string,
  backend: Backend,
): Promise<Finding[]> {
  const bundled = await kube.get(statefulSets, { namespace, name: `tutti-${backend}` });
  const workload = bundled && { namespace, component: backend, desired: bundled.spec.replicas };
  const findings = workload ? await checkWorkload(kube, workload) : [];
  if (findings.some(({ level }) => level === "problem")) return findings;
  const apiService = await kube.get(apiServices, { name: API_SERVICE });
  if (!apiService?.status.conditions?.some(({ type, status }) => type === "Available" && status === "True")) {
    const fix = `kubectl -n ${namespace} logs deployment/tutti-operator`;
    return [...findings, warning("without the aggregated API, the operator cannot be asked about it", fix)];
  }
  const { backends } = await askOperator(kube);
  return [...findings, judgeBackend(backend, backends[backend], workload !== undefined)];
}

export function judgeBackend(
  backend: Backend,
  health: GatewayStatus["backends"][string] | undefined,
  bundled: boolean,
): Finding {
  if (health?.ok) return ok("the operator can use it");
  if (!health) return ok(`not configured, so ${backend === "nats" ? "Logs" : "Logs and Leases"} are off`);
  const cause = `the operator cannot use it: ${health.message}`;
  if (!bundled) return problem(cause, `check ${backend}.external, and that the Secrets it names exist`);
  if (/auth|password/i.test(health.message)) {
    const fix = backend === "nats" ? "restart the StatefulSet tutti-nats" : "restore the Secret tutti-etcd";
    return problem(cause, `its password has changed: ${fix}`);
  }
  return problem(cause, "check cluster DNS, and any network policy of your own in Tutti's namespace");
}
