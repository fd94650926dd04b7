// What the chart needs of any cluster.
import { counted } from "../../../../core/lib/text.ts";
import { ok, problem, some, warning } from "../finding.ts";
import type { Advice } from "./advice.ts";
import { gpuNodes, namesOf } from "./gpus.ts";
import { ENFORCE, must, orNone, type StorageClass, type Survey } from "./survey.ts";

/** The chart's `kubeVersion`. */
export const OLDEST_MINOR = 30;
const USUAL_KUBELET_DIR = "/var/lib/kubelet";
const DEFAULT_CLASS = /^storageclass(\.beta)?\.kubernetes\.io\/is-default-class$/;
/** These provisioners have left Kubernetes, and work only through a CSI driver. EKS makes `gp2` without it. */
const MIGRATED: Record<string, string> = {
  "kubernetes.io/aws-ebs": "ebs.csi.aws.com",
  "kubernetes.io/gce-pd": "pd.csi.storage.gke.io",
  "kubernetes.io/azure-disk": "disk.csi.azure.com",
};
/** etcd and JetStream want a disk of their own. */
const SHARED_FILESYSTEM = /nfs|efs|fsx|file|smb|cephfs|lustre|weka|fuse|s3/;

const isOpenShift = ({ groups }: Survey): boolean => groups.has("security.openshift.io");

function distributionOf(survey: Survey): string | undefined {
  const named = /[-+](gke|eks|k3s|rke2|k0s)/.exec(survey.version)?.[1];
  if (named) return named === "gke" || named === "eks" || named === "rke2" ? named.toUpperCase() : named;
  if (isOpenShift(survey)) return "OpenShift";
  if (orNone(survey.nodes).some(({ status }) => status.nodeInfo.osImage.startsWith("Talos"))) return "Talos";
  return orNone(survey.nodes).some(({ spec }) => spec.providerID.startsWith("kind:")) ? "kind" : undefined;
}

export function checkVersion(survey: Survey): Advice[] {
  const distribution = distributionOf(survey);
  const name = distribution ? `${survey.version} (${distribution})` : survey.version;
  const advice = [
    Number(/^v1\.(\d+)/.exec(survey.version)?.[1]) < OLDEST_MINOR
      ? problem(`${name} is too old`, `upgrade to 1.${OLDEST_MINOR} or later`)
      : ok(name),
  ];
  if (!survey.groups.has("tutti.dev")) return advice;
  const fix = "if Tutti runs here, use `tutti doctor` and `helm upgrade`: a cluster has one Tutti";
  return [...advice, warning("Tutti's CRDs are here already", fix)];
}

export function checkRuntime(survey: Survey): Advice[] {
  const runtimes = Map.groupBy(must(survey.nodes), ({ status }) => status.nodeInfo.containerRuntimeVersion);
  const counts = [...runtimes].map(
    ([name, nodes]) => `${name || "unknown"} on ${counted(nodes.length, "node")}`,
  );
  const advice: Advice[] = [counts.length > 0 ? ok(some(counts)) : warning("there are no nodes", "add some")];
  const withoutCdi = gpuNodes(survey).unserved.filter(({ status }) =>
    /^(containerd:\/\/v?1\.|docker:)/.test(status.nodeInfo.containerRuntimeVersion),
  );
  if (withoutCdi.length > 0) {
    advice.push(
      warning(
        `the runtime of ${namesOf(withoutCdi)} may ignore CDI devices, and the agent then offers no GPU there`,
        "set enable_cdi = true in containerd 1.7, make nvidia the default runtime, or use NVIDIA's device plugin",
      ),
    );
  }
  return [...advice, ...kubeletDirAdvice(survey)];
}

/** No API tells the kubelet's --root-dir, but each CSI driver has had to mount a part of it. */
function kubeletDirAdvice(survey: Survey): Advice[] {
  const paths = orNone(survey.daemonSets).flatMap(({ spec }) => spec.template.spec.volumes);
  const dirs = new Set(
    paths.flatMap(({ hostPath }) => /^(\/.+)\/plugins_registry\/?$/.exec(hostPath.path)?.[1] ?? []),
  );
  if (dirs.size > 1)
    return [
      warning(
        `the kubelet's folder may be ${[...dirs].join(" or ")}`,
        "set agent.kubeletDir to that of the GPU nodes",
      ),
    ];
  const [dir = distributionOf(survey) === "k0s" ? "/var/lib/k0s/kubelet" : USUAL_KUBELET_DIR] = dirs;
  return dir === USUAL_KUBELET_DIR
    ? []
    : [{ ...ok(`the kubelet's folder is ${dir}`), set: { "agent.kubeletDir": dir } }];
}

export function checkPodSecurity(survey: Survey): Advice[] {
  const { namespace } = survey;
  const { exists, level, refusal } = must(survey.admission);
  const create = exists ? [] : [`kubectl create namespace ${namespace}`];
  const label = `kubectl label --overwrite namespace ${namespace} ${ENFORCE}=privileged`;
  if (isOpenShift(survey)) {
    const set = Object.fromEntries(
      ["operator", "nats", "etcd"].map((part) => [`${part}.podSecurityContext`, null]),
    );
    const grant = `oc adm policy add-scc-to-user privileged -z tutti-agent -n ${namespace}`;
    const finding = warning(
      "OpenShift picks user ids, and must allow the privileged agent",
      "run the commands below",
    );
    return [{ ...finding, set, before: [...create, label, grant] }];
  }
  const said = refusal instanceof Error && level ? null : must(refusal);
  const byLabel = refusal instanceof Error && level !== "privileged" ? level : undefined;
  const enforced = /violates PodSecurity "(\w+)/.exec(said ?? "")?.[1] ?? byLabel;
  if (enforced) {
    const message = `${exists ? namespace : "a new namespace"} enforces ${enforced}, which keeps the agent out`;
    return [{ ...warning(message, "label the namespace, as below"), before: [...create, label] }];
  }
  if (!said) return [ok(`the privileged agent may run in ${exists ? namespace : "a new namespace"}`)];
  const fix = `exempt ${namespace} from that policy, and then leave out agent.enabled=false`;
  return [{ ...warning(`a privileged pod is refused: ${said}`, fix), set: { "agent.enabled": false } }];
}

export function checkStorage(survey: Survey): Advice[] {
  const classes = must(survey.storageClasses);
  const lackedBy = ({ provisioner }: StorageClass): string | undefined => {
    const driver = MIGRATED[provisioner];
    return survey.csiDrivers instanceof Error || survey.csiDrivers.includes(driver ?? "")
      ? undefined
      : driver;
  };
  // Of several defaults, Kubernetes takes the newest.
  const [standard] = classes
    .filter(({ metadata }) =>
      Object.entries(metadata.annotations ?? {}).some(
        ([key, value]) => DEFAULT_CLASS.test(key) && value === "true",
      ),
    )
    .toSorted((a, b) => b.metadata.creationTimestamp.localeCompare(a.metadata.creationTimestamp));
  const usable = classes.filter(
    (one) => one.provisioner !== "kubernetes.io/no-provisioner" && !lackedBy(one),
  );
  if (standard && usable.includes(standard)) return [ok(`${standard.metadata.name} is the default`)];
  const chosen = usable.find(({ provisioner }) => !SHARED_FILESYSTEM.test(provisioner)) ?? usable[0];
  if (chosen) {
    const { name } = chosen.metadata;
    const why = standard ? `the default, ${standard.metadata.name}, makes no volumes` : "none is the default";
    const finding = warning(why, `the values below choose ${name}; any class of disks will do`);
    return [{ ...finding, set: { "nats.storage.className": name, "etcd.storage.className": name } }];
  }
  const driver = classes.map(lackedBy).find(Boolean);
  const add = driver ? `install the CSI driver ${driver}` : "add a StorageClass";
  const finding = warning(
    "none can make volumes, so the values below run GpuJobs alone",
    `for Logs and Leases, ${add} or name your own NATS and etcd`,
  );
  return [{ ...finding, set: { "nats.enabled": false, "etcd.enabled": false } }];
}
