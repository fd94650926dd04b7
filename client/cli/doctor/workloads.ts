import type { KubeClient } from "../../../backends/kube/client.ts";
import { type Finding, folded, ok, problem, warning } from "./finding.ts";
import { eventTexts, type PodState, podStates } from "./resources.ts";

/** One of the chart's Deployments, StatefulSets or DaemonSets. */
export interface Workload {
  namespace: string;
  component: string;
  desired: number;
}

function selectorOf(component: string): string {
  return `app.kubernetes.io/name=tutti,app.kubernetes.io/component=${component}`;
}

export async function checkWorkload(kube: KubeClient, workload: Workload): Promise<Finding[]> {
  const { namespace, component, desired } = workload;
  const pods = await kube.list(podStates, { namespace, labelSelector: selectorOf(component) });
  const refusals =
    pods.length < desired
      ? await kube.list(eventTexts, { namespace, fieldSelector: "reason=FailedCreate" })
      : [];
  return judgeWorkload(
    workload,
    pods,
    refusals.findLast(({ metadata }) => metadata.name.startsWith(`tutti-${component}`))?.message,
  );
}

/** `refusal` is why Kubernetes last failed to create one of the pods. */
export function judgeWorkload(workload: Workload, pods: PodState[], refusal?: string): Finding[] {
  const { namespace, component, desired } = workload;
  if (desired === 0) {
    const value =
      component === "agent" ? "agent.nodeSelector and agent.tolerations" : `${component}.replicas`;
    return [warning("no pod is meant to run", `check ${value}, and run \`helm upgrade\``)];
  }
  const staying = pods.filter(({ metadata }) => !metadata.deletionTimestamp);
  const unready = staying.filter(({ status }) => !status.conditions?.some(isReady));
  const findings = folded(unready.map((pod) => [pod.metadata.name, diagnose(pod, workload)]));
  if (staying.length < desired) {
    const fix = refusal?.includes("PodSecurity")
      ? `kubectl label --overwrite namespace ${namespace} pod-security.kubernetes.io/enforce=privileged`
      : `kubectl -n ${namespace} events --types=Warning`;
    findings.push(problem(`${staying.length} of ${desired} pods exist${refusal ? `: ${refusal}` : ""}`, fix));
  }
  return findings.length > 0 ? findings : [ok(`${staying.length} of ${desired} pods are ready`)];
}

function isReady({ type, status }: { type: string; status: string }): boolean {
  return type === "Ready" && status === "True";
}

function diagnose({ metadata, status }: PodState, { namespace, component }: Workload): Finding {
  const kubectl = `kubectl -n ${namespace}`;
  const unscheduled = status.conditions?.find(
    (each) => each.type === "PodScheduled" && each.status === "False",
  );
  if (unscheduled) {
    const fix = /PersistentVolumeClaim|persistent volume/i.test(unscheduled.message)
      ? `give the cluster a default StorageClass, or install with ${component}.storage.className`
      : `make room, or change ${component}.resources, nodeSelector or tolerations`;
    return problem(`no node can take it: ${unscheduled.message}`, fix);
  }
  const [container] = status.containerStatuses;
  const { reason = "", message = "" } = container?.state.waiting ?? {};
  if (reason.includes("Image")) {
    return problem(
      `cannot get the image ${container?.image}`,
      "build it and load or push it as docs/cluster/install.md shows; a private registry needs imagePullSecrets",
    );
  }
  if (reason === "CreateContainerConfigError" && message.includes('"tutti-nats"')) {
    return problem(message, "the operator makes this Secret when it starts, so mend the operator first");
  }
  if (container?.lastState.terminated?.reason === "OOMKilled") {
    return problem("ran out of memory", `raise ${component}.resources.limits.memory`);
  }
  if (container?.lastState.terminated)
    return problem("has crashed", `${kubectl} logs --previous ${metadata.name}`);
  return problem(message || "not ready", `${kubectl} describe pod ${metadata.name}`);
}
