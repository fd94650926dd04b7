// A real API server with nothing of Tutti on it, whose default is Talos': Pod Security enforces `baseline`.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { KubeClient } from "../../backends/kube/client.ts";
import { OLDEST_MINOR } from "../../client/cli/doctor/preflight/platform.ts";
import { advise } from "../../client/cli/doctor/preflight/preflight.ts";
import { survey } from "../../client/cli/doctor/preflight/survey.ts";
import { startControlPlane } from "../../sandbox/control-plane/control-plane.ts";
import { run } from "../../sandbox/process/run.ts";
import { findTool } from "../../sandbox/tools/find.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { CHART, documentsOf, NAMESPACE, render } from "../chart/helm.ts";
import { runCli } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const file = (name, content) => {
  writeFileSync(join(dir, name), JSON.stringify(content));
  return join(dir, name);
};
const configuration = {
  apiVersion: "pod-security.admission.config.k8s.io/v1",
  kind: "PodSecurityConfiguration",
  defaults: { enforce: "baseline" },
  exemptions: { namespaces: ["kube-system"] },
};
const admission = file("admission.json", {
  apiVersion: "apiserver.config.k8s.io/v1",
  kind: "AdmissionConfiguration",
  plugins: [{ name: "PodSecurity", configuration }],
});
const audit = file("audit.json", {
  apiVersion: "audit.k8s.io/v1",
  kind: "Policy",
  omitStages: ["ResponseComplete"],
  rules: [{ level: "Metadata", users: ["installer"] }],
});
const auditLog = join(dir, "audit.log");
const plane = await startControlPlane({
  dir,
  apiServerArgs: [
    `--admission-control-config-file=${admission}`,
    `--audit-policy-file=${audit}`,
    `--audit-log-path=${auditLog}`,
  ],
});
const kube = await KubeClient.connect(plane);
const ENFORCE = "pod-security.kubernetes.io/enforce";

const made = [];
async function make(path, object) {
  const created = await kube.transport.json({ method: "POST", path, body: object });
  made.push(`${path}/${created.metadata.name}`);
  return created;
}
test.after.each(() =>
  Promise.all(made.splice(0).map((path) => kube.transport.json({ method: "DELETE", path }))),
);
test.after(async () => {
  await kube.close();
  await plane.stop();
});

const node = (
  name,
  labels,
  { gpus, runtime = "containerd://2.1.4", osImage, providerID, annotations } = {},
) =>
  make("/api/v1/nodes", {
    metadata: { name, labels, annotations },
    spec: { providerID },
    status: {
      capacity: gpus ? { "nvidia.com/gpu": `${gpus}` } : {},
      nodeInfo: { containerRuntimeVersion: runtime, osImage },
    },
  });

const workload = (name, labels, spec) => ({
  metadata: { name, labels },
  spec: {
    selector: { matchLabels: { name } },
    template: {
      metadata: { labels: { name } },
      spec: { containers: [{ name: "main", image: name }], ...spec },
    },
  },
});

/** The real controller decides on how many nodes it is to run. */
async function daemonSet(name, { mounts = "/var/lib/kubelet/device-plugins", labels, ...spec }) {
  const path = "/apis/apps/v1/namespaces/kube-system/daemonsets";
  await make(
    path,
    workload(name, labels, { ...spec, volumes: [{ name: "host", hostPath: { path: mounts } }] }),
  );
  await eventually(async () => {
    const { status } = await kube.transport.json({ method: "GET", path: `${path}/${name}` });
    return status.observedGeneration === 1;
  });
}

const storageClass = (name, provisioner, isDefault = false) =>
  make("/apis/storage.k8s.io/v1/storageclasses", {
    metadata: { name, annotations: { "storageclass.kubernetes.io/is-default-class": `${isDefault}` } },
    provisioner,
  });
const csiDriver = (name) => make("/apis/storage.k8s.io/v1/csidrivers", { metadata: { name }, spec: {} });
const deviceClass = (name) =>
  make("/apis/resource.k8s.io/v1/deviceclasses", { metadata: { name }, spec: {} });
const slice = (nodeName, types, generation = 1) =>
  make("/apis/resource.k8s.io/v1/resourceslices", {
    metadata: { name: `${nodeName}-${generation}` },
    spec: {
      driver: "gpu.nvidia.com",
      nodeName,
      pool: { name: nodeName, generation, resourceSliceCount: 1 },
      devices: types.map((type, index) => ({ name: `gpu-${index}`, attributes: { type: { string: type } } })),
    },
  });

/** A control plane has one version, so other platforms' are put in its place. */
async function preflight(overrides = {}, namespace = NAMESPACE) {
  const report = advise({ ...(await survey(kube, namespace)), ...overrides });
  const text = report.findings.map(
    ({ level, check, message, fix }) => `${level} ${check}: ${message} (${fix})`,
  );
  return { ...report, text: text.join("\n") };
}

/** What the printed command would install, which must be what the printed values give. */
async function rendered({ commands, values }) {
  const command = commands.at(-1).replace(/^helm install/, '"$HELM" template');
  const env = {
    HELM: await findTool("helm"),
    KUBECONFIG: join(dir, "none"),
    HELM_CACHE_HOME: dir,
    HELM_CONFIG_HOME: dir,
  };
  const objects = documentsOf(await run("sh", ["-c", command], { cwd: PACKAGE_ROOT, env }));
  assert.equal(objects, await render(values));
  return (kind, name) => objects.find((object) => object.kind === kind && object.metadata.name === name);
}
const agentEnv = (find, name) =>
  find("DaemonSet", "tutti-agent").spec.template.spec.containers[0].env.find((one) => one.name === name)
    .value;

test("on kind the defaults do, and nothing is written but a dry run", async () => {
  await node("kind-control-plane", {}, { providerID: "kind://docker/kind/kind-control-plane" });
  await storageClass("standard", "rancher.io/local-path", true);
  const KUBECONFIG = await plane.kubeconfigFor("installer", {
    user: "installer",
    groups: ["system:masters"],
  });
  const { code, stdout, stderr } = await runCli(["doctor", "--preflight"], { env: { KUBECONFIG } });
  assert.is(code, 0, stderr);
  assert.match(
    stdout,
    /^ok +Kubernetes +v1\.\d+\.\d+ \(kind\)\nok +GPU Operator +not installed\nwarning +Device plugin +none/,
  );
  assert.match(stdout, /DRA +offers no NVIDIA GPUs\nok +Runtime +containerd:\/\/2\.1\.4 on 1 node\n/);
  assert.match(stdout, /StorageClass +standard is the default\n.*--create-namespace --wait\n$/s);
  const calls = readFileSync(auditLog, "utf8")
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  const writes = calls
    .filter(({ verb }) => verb !== "get" && verb !== "list")
    .map(({ requestURI }) => requestURI);
  assert.equal(writes, ["/api/v1/namespaces/default/pods?dryRun=All"]);
});

test("GKE's own plugin is kept, and those of its DaemonSets that run nowhere are not named", async () => {
  const accelerator = { "cloud.google.com/gke-accelerator": "nvidia-h100-80gb" };
  await node("gke-a3-0", accelerator, { gpus: 8 });
  await daemonSet("nvidia-gpu-device-plugin-large-cos", { nodeSelector: accelerator });
  await daemonSet("nvidia-gpu-device-plugin-small-ubuntu", { nodeSelector: { os: "ubuntu" } });
  await daemonSet("pdcsi-node", { mounts: "/var/lib/kubelet/plugins_registry/" });
  await storageClass("standard-rwo", "pd.csi.storage.gke.io", true);
  const report = await preflight({ version: "v1.34.1-gke.1829001" });
  assert.match(report.text, "(GKE)");
  assert.match(report.text, ": kube-system/nvidia-gpu-device-plugin-large-cos offers the GPUs of 1 node");
  assert.equal(report.values, { agent: { devicePlugin: false } });
  assert.is(agentEnv(await rendered(report), "TUTTI_DEVICE_PLUGIN"), "false");
});

test("EKS' gp2 is chosen only once its CSI driver is there, and Auto Mode's plugin has no DaemonSet", async () => {
  await node("i-0abc", { "eks.amazonaws.com/instance-gpu-manufacturer": "nvidia" }, { gpus: 4 });
  await storageClass("gp2", "kubernetes.io/aws-ebs");
  const bare = await preflight({ version: "v1.33.4-eks-e386d34" });
  assert.match(bare.text, /\(EKS\).*install the CSI driver ebs\.csi\.aws\.com/s);
  assert.equal(bare.values, {
    agent: { devicePlugin: false },
    nats: { enabled: false },
    etcd: { enabled: false },
  });
  assert.not((await rendered(bare))("StatefulSet", "tutti-nats"));
  await csiDriver("ebs.csi.aws.com");
  await storageClass("efs", "efs.csi.aws.com");
  const find = await rendered(await preflight());
  for (const name of ["tutti-nats", "tutti-etcd"])
    assert.is(find("StatefulSet", name).spec.volumeClaimTemplates[0].spec.storageClassName, "gp2");
});

test("the GPU Operator is found by its Deployment, and a node that it does not serve keeps the default", async () => {
  const served = { "nvidia.com/gpu.present": "true", "nvidia.com/gpu.deploy.device-plugin": "true" };
  await node("dgx-0", { ...served, "nvidia.com/gpu.clique": "a.1" }, { gpus: 4 });
  await storageClass("fast", "csi.example.com", true);
  assert.match((await preflight()).text, "GPU Operator: not installed, though its labels are on 1 node");
  const operator = workload("gpu-operator", { "app.kubernetes.io/version": "v25.10.0" });
  await make("/apis/apps/v1/namespaces/kube-system/deployments", operator);
  const labels = { "app.kubernetes.io/managed-by": "gpu-operator" };
  await daemonSet("nvidia-device-plugin-daemonset", {
    nodeSelector: served,
    runtimeClassName: "nvidia",
    labels,
  });
  const whole = await preflight();
  assert.match(whole.text, "GPU Operator: v25.10.0 in the namespace kube-system");
  assert.match(whole.text, "warning DRA: nodes are in NVLink domains");
  assert.not.match(whole.text, "RuntimeClass");
  assert.equal(whole.values, { agent: { devicePlugin: false } });
  await node(
    "old-0",
    { "feature.node.kubernetes.io/pci-0302_10de.present": "true" },
    { runtime: "containerd://1.7.27" },
  );
  const mixed = await preflight();
  assert.match(
    mixed.text,
    /none offers the GPUs of old-0.*warning Runtime: the runtime of old-0 may ignore CDI/s,
  );
  assert.equal(mixed.values, {});
});

test("DRA's GPUs are counted in each pool's newest slices, and a node that has a plugin too is named", async () => {
  await Promise.all([node("dra-0", {}), slice("dra-0", ["gpu"]), slice("dra-0", ["gpu", "gpu", "mig"], 2)]);
  assert.match(
    (await preflight()).text,
    "warning DRA: gpu.nvidia.com offers 2 GPUs on 1 node, but has no DeviceClass",
  );
  await Promise.all([
    deviceClass("gpu.nvidia.com"),
    deviceClass("compute-domain-default-channel.nvidia.com"),
  ]);
  const { text, values } = await preflight();
  assert.match(text, /ok DRA: gpu\.nvidia\.com offers 2 GPUs.*\nok DRA: ComputeDomains/);
  assert.is(values.agent.devicePlugin, false);
  await Promise.all([node("both-0", {}, { gpus: 1 }), slice("both-0", ["gpu"])]);
  assert.match((await preflight()).text, "offers the GPUs of both-0 too");
  const groups = new Map([["resource.k8s.io", "v1beta1"]]);
  assert.match((await preflight({ groups })).text, "Tutti needs v1");
});

test("k3s' RuntimeClass is pointed out, and a kubelet's folder is learnt from the CSI drivers", async () => {
  await node(
    "k3s-0",
    { "node.kubernetes.io/instance-type": "k3s" },
    { gpus: 1, runtime: "containerd://2.1.4-k3s1" },
  );
  await storageClass("local-path", "rancher.io/local-path", true);
  await daemonSet("nvdp-nvidia-device-plugin", { runtimeClassName: "nvidia" });
  const folder = "/mnt/it's $HOME, really";
  await daemonSet("csi-node", { mounts: `${folder}/plugins_registry` });
  const report = await preflight({ version: "v1.33.5+k3s1" });
  assert.match(report.text, /\(k3s\).*put runtimeClassName: nvidia/s);
  assert.is(agentEnv(await rendered(report), "TUTTI_KUBELET_DIR"), folder);
  const k0s = await preflight({ version: "v1.33.4+k0s", daemonSets: [] });
  assert.is(k0s.values.agent.kubeletDir, "/var/lib/k0s/kubelet");
});

test("GPUs that the agent itself may be offering do not turn its plugin off", async () => {
  await node("ours-0", {}, { gpus: 8, annotations: { "tutti.dev/inventory": "{}" } });
  assert.is((await preflight()).values.agent, undefined);
});

test("OpenShift gets no user ids, and a version that the chart refuses is a problem", async () => {
  await storageClass("thin", "csi.vsphere.vmware.com", true);
  const report = await preflight({ groups: new Map([["security.openshift.io", "v1"]]), version: "v1.29.15" });
  assert.match(report.text, "problem Kubernetes: v1.29.15 (OpenShift) is too old");
  assert.match(readFileSync(join(CHART, "Chart.yaml"), "utf8"), `kubeVersion: ">=1.${OLDEST_MINOR}.0-0"`);
  const { securityContext } = (await rendered(report))("Deployment", "tutti-operator").spec.template.spec;
  assert.is(securityContext.runAsUser, undefined);
});

test("someone with no rights learns the version, and what was not checked", async () => {
  const KUBECONFIG = await plane.kubeconfigFor("guest", { user: "guest" });
  const { code, stdout, stderr } = await runCli(["doctor", "--preflight", "-o", "json"], {
    env: { KUBECONFIG },
  });
  assert.is(code, 0, stderr);
  const { findings, values } = JSON.parse(stdout);
  assert.equal(
    findings.map(({ level }) => level),
    ["ok", ...Array(6).fill("warning")],
  );
  for (const { message, fix } of findings.slice(1))
    assert.match(message + fix, /^not checked: .*forbidden.*administrator$/);
  assert.equal(values, {});
});

test("Talos' default is found although no label shows it, and the printed commands lift it", async () => {
  const labels = { "extensions.talos.dev/nvidia-container-toolkit-production": "570.211.01-v1.18.2" };
  await node("talos-0", labels, { osImage: "Talos (v1.12.4)" });
  const { text, commands } = await preflight();
  assert.match(text, /\(Talos\).*none offers the GPUs of talos-0.*a new namespace enforces baseline/s);
  const script = commands.slice(0, -1).join(" && ").replaceAll("kubectl", '"$KUBECTL"');
  const env = { KUBECTL: await findTool("kubectl"), KUBECONFIG: plane.kubeconfig, KUBECACHEDIR: dir };
  await run("sh", ["-c", script], { env });
  await eventually(async () => assert.match((await preflight()).text, `agent may run in ${NAMESPACE}`));
});

test("a namespace's label counts where no dry run is allowed, and another policy's refusal is quoted", async () => {
  await make("/api/v1/namespaces", { metadata: { name: "strict", labels: { [ENFORCE]: "restricted" } } });
  const rbac = "/apis/rbac.authorization.k8s.io/v1";
  const metadata = { name: "reader" };
  await make(`${rbac}/clusterroles`, {
    metadata,
    rules: [{ apiGroups: ["*"], resources: ["*"], verbs: ["get", "list"] }],
  });
  const roleRef = { kind: "ClusterRole", ...metadata };
  await make(`${rbac}/clusterrolebindings`, { metadata, roleRef, subjects: [{ kind: "User", ...metadata }] });
  const reader = await KubeClient.connect({
    kubeconfig: await plane.kubeconfigFor("reader", { user: "reader" }),
  });
  await eventually(async () =>
    assert.match(JSON.stringify(advise(await survey(reader, "strict"))), "enforces restricted"),
  );
  await reader.close();

  const policies = "/apis/admissionregistration.k8s.io/v1/validatingadmissionpolic";
  const rule = { apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] };
  const validations = [
    { expression: "!object.spec.volumes.exists(v, has(v.hostPath))", message: "no host paths" },
  ];
  await make(`${policies}ies`, {
    metadata,
    spec: { matchConstraints: { resourceRules: [rule] }, validations },
  });
  await make(`${policies}ybindings`, {
    metadata,
    spec: { policyName: "reader", validationActions: ["Deny"] },
  });
  await eventually(async () =>
    assert.match((await preflight({}, "kube-system")).text, /is refused: .*no host paths/),
  );
  const report = await preflight({ namespace: NAMESPACE }, "kube-system");
  assert.not((await rendered(report))("DaemonSet", "tutti-agent"));
});

test.run();
