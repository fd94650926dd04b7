// Who offers the cluster's GPUs today.
import { counted } from "../../../../core/lib/text.ts";
import { INVENTORY_ANNOTATION } from "../../../../crds/schemas/node-inventory.ts";
import { ok, some, warning } from "../finding.ts";
import type { Advice } from "./advice.ts";
import { type DaemonSet, DRA, GPU_DRIVER, must, type Node, orNone, type Survey } from "./survey.ts";

const CHANNEL_CLASS = "compute-domain-default-channel.nvidia.com";
const GPU_RESOURCE = /^nvidia\.com\/(gpu|mig-)/;
/** Labels that tell of a GPU before any plugin does: the GPU Operator's, NFD's, GKE's, EKS's, Karpenter's, AKS's and Talos'. */
const GPU_LABEL = new RegExp(
  [
    "^nvidia\\.com/gpu\\.(present=true|product=)",
    "^feature\\.node\\.kubernetes\\.io/pci-(030[02]_)?10de\\.present=true",
    "^cloud\\.google\\.com/gke-accelerator=nvidia",
    "^k8s\\.amazonaws\\.com/accelerator=nvidia",
    "/instance-gpu-manufacturer=nvidia",
    "^kubernetes\\.azure\\.com/accelerator=nvidia",
    "^extensions\\.talos\\.dev/nvidia-container-toolkit",
  ].join("|"),
);

function hasLabel({ metadata }: Node, pattern: RegExp): boolean {
  return Object.entries(metadata.labels ?? {}).some(([key, value]) => pattern.test(`${key}=${value}`));
}

function hasPlugin({ status }: Node): boolean {
  return Object.entries(status.capacity).some(([name, count]) => GPU_RESOURCE.test(name) && count !== "0");
}

/** The whole GPUs in the newest slices of each pool, by node. */
function draGpus(slices: Exclude<Survey["gpuSlices"], Error>): Map<string, number> {
  const gpus = new Map<string, number>();
  for (const pool of Map.groupBy(slices, ({ spec }) => spec.pool.name).values()) {
    const newest = Math.max(...pool.map(({ spec }) => spec.pool.generation));
    for (const { spec } of pool.filter(({ spec }) => spec.pool.generation === newest)) {
      const whole = spec.devices.filter(({ attributes }) => attributes.type.string === "gpu");
      gpus.set(spec.nodeName, (gpus.get(spec.nodeName) ?? 0) + whole.length);
    }
  }
  return gpus;
}

export interface GpuNodes {
  byPlugin: Node[];
  byDra: Node[];
  /** Those whose GPUs nothing offers, which the agent would. */
  unserved: Node[];
}

export function gpuNodes(survey: Survey): GpuNodes {
  const nodes = must(survey.nodes);
  const dra = draGpus(orNone(survey.gpuSlices));
  const inDra = ({ metadata }: Node): boolean => dra.has(metadata.name);
  return {
    byPlugin: nodes.filter(hasPlugin),
    byDra: nodes.filter(inDra),
    unserved: nodes.filter((node) => hasLabel(node, GPU_LABEL) && !hasPlugin(node) && !inDra(node)),
  };
}

export const namesOf = (nodes: Node[]): string => some(nodes.map(({ metadata }) => metadata.name));

export function checkGpuOperator({ gpuOperators, nodes }: Survey): Advice[] {
  const labelled = orNone(nodes).filter((node) => hasLabel(node, /^nvidia\.com\/gpu\.deploy\./));
  const onNodes = `its labels are on ${counted(labelled.length, "node")}`;
  if (gpuOperators instanceof Error && labelled.length > 0) return [ok(onNodes)];
  const [found] = must(gpuOperators);
  if (!found) return [ok(labelled.length > 0 ? `not installed, though ${onNodes}` : "not installed")];
  const { namespace, labels } = found.metadata;
  const version = labels?.["app.kubernetes.io/version"] ?? "installed";
  return [ok(`${version} in the namespace ${namespace}${nodes instanceof Error ? "" : `; ${onNodes}`}`)];
}

function isGpuPlugin({ metadata, spec }: DaemonSet): boolean {
  const { containers, volumes } = spec.template.spec;
  const words = [metadata.name, ...containers.map(({ image }) => image)].join(" ");
  const registers = volumes.some(({ hostPath }) => /\/device-plugins\/?$/.test(hostPath.path));
  return registers && /nvidia|hami|vgpu/.test(words) && !/sandbox|sriov|rdma|tutti/.test(metadata.name);
}

export function checkDevicePlugin(survey: Survey): Advice[] {
  const { byPlugin, byDra, unserved } = gpuNodes(survey);
  const plugins = orNone(survey.daemonSets).filter(isGpuPlugin);
  const names = some(plugins.map(({ metadata }) => `${metadata.namespace}/${metadata.name}`));
  const advice: Advice[] = [];
  if (byPlugin.length > 0)
    advice.push(ok(`${names || "one"} offers the GPUs of ${counted(byPlugin.length, "node")}`));
  else if (names)
    advice.push(warning(`${names} runs, and offers no GPU`, "read its logs; the agent yields to it"));
  if (unserved.length > 0 && (byPlugin.length > 0 || !names))
    advice.push(
      ok(`none offers the GPUs of ${namesOf(unserved)}; the agent will, unless another starts there`),
    );
  if (advice.length === 0 && byDra.length === 0) {
    advice.push(
      warning(
        "none, and no node is labelled as having a GPU",
        "the agent offers those it finds, on nodes with NVIDIA's driver and Container Toolkit",
      ),
    );
  }
  // On a node that has had the agent, the plugin may be the agent itself.
  const others = names || byPlugin.every(({ metadata }) => !metadata.annotations?.[INVENTORY_ANNOTATION]);
  if (others && unserved.length === 0 && byPlugin.length + byDra.length > 0) {
    const message = "every GPU node is served already, so the agent need only describe and watch them";
    advice.push({ ...ok(message), set: { "agent.devicePlugin": false } });
  }
  return [...advice, ...plugins.flatMap(runtimeClassAdvice)];
}

/** As on k3s and Talos. The GPU Operator's own pods name one whether or not others must. */
function runtimeClassAdvice({ metadata, spec }: DaemonSet): Advice[] {
  const { runtimeClassName } = spec.template.spec;
  if (!runtimeClassName || metadata.labels?.["app.kubernetes.io/managed-by"] === "gpu-operator") return [];
  return [
    warning(
      `${metadata.name} needs the RuntimeClass ${runtimeClassName}, so a pod without it may get no GPU`,
      `put runtimeClassName: ${runtimeClassName} in each GpuJob's template, or make that runtime the default`,
    ),
  ];
}

export function checkDra(survey: Survey): Advice[] {
  const version = survey.groups.get(DRA);
  const classes = must(survey.deviceClasses);
  if (version !== "v1" && classes.includes(GPU_DRIVER)) {
    const message = `NVIDIA's driver is on ${DRA}/${version}, and Tutti needs v1 to use its GPUs`;
    return [warning(message, "upgrade to Kubernetes 1.34, or offer the GPUs by a device plugin")];
  }
  const gpus = draGpus(must(survey.gpuSlices));
  const total = gpus.values().reduce((sum, count) => sum + count, 0);
  const offer = `${GPU_DRIVER} offers ${counted(total, "GPU")} on ${counted(gpus.size, "node")}`;
  const advice: Advice[] = [];
  if (gpus.size === 0) advice.push(ok(version ? "offers no NVIDIA GPUs" : "not served by this cluster"));
  else if (classes.includes(GPU_DRIVER))
    advice.push(ok(`${offer}, which Tutti schedules with no value to set`));
  else advice.push(warning(`${offer}, but has no DeviceClass`, `create the DeviceClass ${GPU_DRIVER}`));
  const nodes = orNone(survey.nodes);
  const twice = nodes.filter((node) => hasPlugin(node) && gpus.has(node.metadata.name));
  if (twice.length > 0) {
    const message = `a device plugin offers the GPUs of ${namesOf(twice)} too, so one can be handed out twice`;
    advice.push(warning(message, "turn one of the two off on those nodes"));
  }
  if (classes.includes(CHANNEL_CLASS)) advice.push(ok("ComputeDomains are available, for multi-node NVLink"));
  else if (nodes.some((node) => hasLabel(node, /^nvidia\.com\/gpu\.clique=./))) {
    advice.push(
      warning(
        `nodes are in NVLink domains, and there is no DeviceClass ${CHANNEL_CLASS}`,
        "for NVLink between nodes, turn on ComputeDomains in NVIDIA's DRA driver, or run IMEX on the hosts",
      ),
    );
  }
  return advice;
}
