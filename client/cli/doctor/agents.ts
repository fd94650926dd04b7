import type { KubeClient } from "../../../backends/kube/client.ts";
import { awaitsFabric } from "../../../core/gpu/health-checks.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { nodes } from "../../../crds/kubernetes/node.ts";
import type { KubeObject } from "../../../crds/kubernetes/resource.ts";
import { type Inventory, readInventory } from "../../../crds/schemas/node-inventory.ts";
import { type Finding, folded, ok, problem, UPGRADE, warning } from "./finding.ts";
import { daemonSets, policyBindings } from "./resources.ts";
import { checkWorkload } from "./workloads.ts";

const NAME = "tutti-agent";

export async function checkAgents(kube: KubeClient, namespace: string): Promise<Finding[]> {
  const daemonSet = await kube.get(daemonSets, { namespace, name: NAME });
  if (!daemonSet) return [ok("not installed; jobs are placed by the labels that nodes already have")];
  const desired = daemonSet.status.desiredNumberScheduled;
  const findings = await checkWorkload(kube, { namespace, component: "agent", desired });
  if (await kube.get(policyBindings, { name: NAME })) return findings;
  return [
    ...findings,
    problem(`the admission policy ${NAME} is not bound, so an agent could change any Node`, UPGRADE),
  ];
}

export async function checkNodes(kube: KubeClient): Promise<Finding[]> {
  return judgeNodes(await kube.list(nodes));
}

export function judgeNodes(all: KubeObject[]): Finding[] {
  const findings: [string, Finding][] = [];
  let gpus = 0;
  for (const { metadata } of all) {
    try {
      const inventory = readInventory(metadata.annotations);
      gpus += inventory?.gpus.length ?? 0;
      for (const finding of inventory ? troublesOf(inventory) : []) findings.push([metadata.name, finding]);
    } catch (error) {
      findings.push([
        metadata.name,
        warning(messageOf(error), "use a CLI of the agent's version; the agent rewrites a bad annotation"),
      ]);
    }
  }
  if (findings.length > 0) return folded(findings);
  if (gpus > 0) return [ok(`${gpus} GPUs, none faulty, and none offered twice`)];
  return [
    warning(
      "no agent reports a GPU",
      "if there are GPUs, install NVIDIA's driver and let the agent run on their nodes",
    ),
  ];
}

function* troublesOf({
  rivalPlugins = [],
  devicePlugin,
  driver,
  gpus,
  filesystems,
}: Inventory): Generator<Finding> {
  if (rivalPlugins.length > 0) {
    yield problem(
      `a second GPU device plugin runs (${rivalPlugins.join(", ")}), so a GPU can be handed out twice`,
      "set agent.devicePlugin=auto or agent.devicePlugin=false, or turn that one off (devicePlugin.enabled=false in NVIDIA's GPU Operator)",
    );
  }
  if (devicePlugin?.state === "Unable") {
    yield problem(
      "the agent offers no GPU, since containers would start without it",
      devicePlugin.message ?? "see the agent's log",
    );
  }
  if (driver.pausedBy) {
    yield warning(
      `the agent has let go of the driver, for the label ${driver.pausedBy}`,
      "wait for NVIDIA's GPU Operator to finish",
    );
  }
  if (gpus.some(awaitsFabric)) {
    yield warning(
      "a GPU has not registered with its NVLink fabric, so CUDA cannot start on it",
      "if it lasts, check that NVIDIA's Fabric Manager runs",
    );
  }
  if (driver.error && (gpus.length > 0 || driver.version)) {
    yield warning(`the driver fails: ${driver.error}`, "run nvidia-smi on the node; it may need a reboot");
  }
  if (gpus.some(({ fault }) => fault))
    yield warning(
      "a GPU is faulty",
      "`tutti gpu ls` says why, and docs/cluster/gpu-health.md what clears it",
    );
  for (const { name, state } of filesystems) {
    if (state !== "Ready")
      yield warning(`the Weka filesystem ${name} is ${state}`, "`tutti storage ls` says why");
  }
}
