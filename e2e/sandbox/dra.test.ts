// DeviceClasses change how every job in a cluster is launched, so these tests have one to themselves.
// kube-scheduler allocates the devices. The slices, and the ComputeDomain's controller, stand in for NVIDIA's driver.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { Informer } from "../../backends/kube/informer.ts";
import { CHANNEL_CLASS, CHANNEL_DRIVER, GPU_CLASS } from "../../core/gpu/dra.ts";
import { resource } from "../../crds/kubernetes/builtin.ts";
import {
  deviceClasses,
  resourceClaims,
  resourceClaimTemplates,
  resourceSlices,
} from "../../crds/kubernetes/dra.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { auditArgs, refusedRequests } from "../../sandbox/control-plane/audit.ts";
import { OPERATOR_ACCOUNT } from "../../sandbox/tutti/manifests.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { Gangs, gpus, IMAGE } from "../support/gangs.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const cluster = await ownSandbox({
  dir,
  backends: 0,
  settings: { gpuJobs: { unschedulableSeconds: 2 } },
  apiServerArgs: await auditArgs(dir, OPERATOR_ACCOUNT.namespace),
});
test.after.each(Gangs.clear);

const computeDomains = resource(
  {
    apiVersion: "resource.nvidia.com/v1beta1",
    kind: "ComputeDomain",
    plural: "computedomains",
    namespaced: true,
  },
  {},
);
const claimTemplate = ({ ns }, name, deviceClassName, count = 1) =>
  ns.create(resourceClaimTemplates, {
    metadata: { name },
    spec: { spec: { devices: { requests: [{ name: "all", exactly: { deviceClassName, count } }] } } },
  });
const claiming = (template) => ({
  pod: { resourceClaims: [{ name: "own", resourceClaimTemplateName: template }] },
  container: { resources: { claims: [{ name: "own" }] } },
});
const specOf = async ({ ns }, pod) =>
  JSON.parse(await ns.kubectl.run(["get", "pod", pod, "--output=json"])).spec;
const variableOf = ({ containers }, wanted) => containers[0].env.find(({ name }) => name === wanted)?.value;
const devicesIn = async ({ ns }) =>
  (await ns.list(resourceClaims)).map(({ status }) => status.allocation?.devices.results.length ?? 0).sort();

async function foreignPod(gangs, name, index, { pod, container }) {
  const { nodeSelector, tolerations } = gangs.pool.scheduling;
  await gangs.ns.create(pods, {
    metadata: { name },
    spec: {
      ...pod,
      tolerations,
      nodeSelector: { ...nodeSelector, "kubernetes.io/hostname": gangs.node(index) },
      containers: [{ name: "main", image: IMAGE, ...container }],
    },
  });
  await gangs.ns.waitFor(pods, name, ({ status }) => status.phase === "Running");
}

test("an ordinary start costs its pods, a Service, two status writes and an event", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  await gangs.run("train", { workers: 2 });
  await eventually(() => {
    const calls = readFileSync(join(dir, "audit.log"), "utf8")
      .split("\n")
      .filter((line) => line.includes(`/namespaces/${gangs.ns.name}/`))
      .map((line) => JSON.parse(line))
      .map(({ verb, objectRef }) => `${verb} ${objectRef.resource}`);
    assert.equal(calls.sort(), [
      "create events",
      "create pods",
      "create pods",
      "create services",
      "patch gpujobs",
      "patch gpujobs",
    ]);
  });
});

test("a gang spans nodes with a device plugin and nodes with DRA alone", async () => {
  const gangs = await Gangs.on(cluster, "h100:1,h100-dra:1");
  const containers = [
    { name: "net", image: IMAGE },
    ...[6, 2].map((count) => ({ name: `gpus-${count}`, image: IMAGE, ...gpus(count) })),
  ];
  const { placement } = await gangs.run("train", { workers: 2, gpusPerWorker: 8, pod: { containers } });
  const resourcesOn = async (node) =>
    (await specOf(gangs, `train-1-${placement.nodes.indexOf(node)}`)).containers.map(
      ({ resources }) => resources.claims ?? resources.limits,
    );
  assert.equal(await resourcesOn(gangs.node(0)), [
    undefined,
    { "nvidia.com/gpu": "6" },
    { "nvidia.com/gpu": "2" },
  ]);
  assert.equal(await resourcesOn(gangs.node(1)), [
    undefined,
    ...["gpus-6", "gpus-2"].map((request) => [{ name: "tutti-gpus", request }]),
  ]);
  assert.equal(await devicesIn(gangs), [8]);
});

test("others' claims are counted, once, and a preemptor waits for its victim's to be freed", async () => {
  const gangs = await Gangs.on(cluster, "h100-dra:1");
  await cluster.kube.patch(
    deviceClasses,
    { name: GPU_CLASS },
    { spec: { extendedResourceName: "nvidia.com/gpu" } },
  );
  await claimTemplate(gangs, "three", GPU_CLASS, 3);
  await foreignPod(gangs, "by-claim", 0, claiming("three"));
  await foreignPod(gangs, "by-limit", 0, { container: gpus(2) });
  await gangs.run("fits", { gpusPerWorker: 3 });
  await gangs.submit("waits", { gpusPerWorker: 3 });
  await gangs.reaches("waits", { reason: "Resources", attempt: 0 });
  const [{ gpus: listed }] = JSON.parse(
    (await cluster.cli(["node", "ls", gangs.node(0), "-o", "json"])).stdout,
  );
  assert.equal(listed, { total: 8, faulty: 0, used: 8, free: 0 });
  await gangs.ns.delete(pods, "by-claim");
  await gangs.reaches("waits", { phase: "Running", attempt: 1 });
  assert.is((await gangs.run("urgent", { gpusPerWorker: 6, priority: 10 })).attempt, 1);
  assert.equal(await devicesIn(gangs), [2, 6]);
  // While it is set, kube-scheduler 1.37 cannot bind a pod that has a claim and a limit that a device plugin meets.
  await cluster.kube.patch(deviceClasses, { name: GPU_CLASS }, { spec: { extendedResourceName: null } });
});

test("a template that claims its own GPUs gets no more, and goes where they can be claimed", async () => {
  const gangs = await Gangs.on(cluster, "h100:1,h100-dra:1");
  await gangs.submit("own", claiming("four"));
  await gangs.reaches("own", { reason: "DeviceMissing", message: /the ResourceClaimTemplate four/ });
  await claimTemplate(gangs, "four", GPU_CLASS, 4);
  assert.equal((await gangs.reaches("own", { phase: "Running" })).placement.nodes, [gangs.node(1)]);
  assert.equal(await devicesIn(gangs), [4]);
  await gangs.submit("wrong", { ...claiming("four"), gpusPerWorker: 1 });
  await gangs.reaches("wrong", { reason: "InvalidSpec", message: /resourceClaims ask for 4/ });

  const classOf = (name, driver) =>
    cluster.kube.create(deviceClasses, {
      metadata: { name },
      spec: { selectors: [{ cel: { expression: `device.driver == "${driver}"` } }] },
    });
  await Promise.all([classOf("site-gpus", GPU_CLASS), classOf("cards", "net.example.com")]);
  await Promise.all([claimTemplate(gangs, "site", "site-gpus", 4), claimTemplate(gangs, "card", "cards")]);
  await gangs.run("site", claiming("site"));
  assert.equal(await devicesIn(gangs), [4, 4]);
  await gangs.submit("networked", claiming("card"));
  await gangs.reaches("networked", { reason: "DeviceMissing", message: /net.example.com, the driver of/ });
});

test("with the ComputeDomain CRD and no driver, a gang runs without a channel and is told so", async () => {
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await cluster.kubectl.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: "computedomains.resource.nvidia.com" },
    spec: {
      group: "resource.nvidia.com",
      scope: "Namespaced",
      names: { kind: "ComputeDomain", plural: "computedomains" },
      versions: [{ name: "v1beta1", served: true, storage: true, schema }],
    },
  });
  const gangs = await Gangs.on(cluster, "gb200:2");
  await eventually(() => gangs.ns.list(computeDomains));
  assert.is((await gangs.run("train", { workers: 2 })).placement.imex, "None");
  assert.is(variableOf(await specOf(gangs, "train-1-0"), "NCCL_MNNVL_ENABLE"), "0");
  assert.match(await gangs.event("train", "Admitted"), "no IMEX channel");
  assert.equal(await gangs.ns.list(computeDomains), []);
});

test("a node's one IMEX channel goes to one gang, through a ComputeDomain or the template's own claim", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  for (const nodeName of gangs.pool.names) {
    const devices = [{ name: "channel-0", attributes: { type: { string: "channel" } } }];
    const pool = { name: nodeName, generation: 1, resourceSliceCount: 1 };
    await cluster.kube.create(resourceSlices, {
      metadata: { name: nodeName },
      spec: { driver: CHANNEL_DRIVER, nodeName, pool, devices },
    });
  }
  const selectors = [{ cel: { expression: `device.driver == '${CHANNEL_DRIVER}'` } }];
  await cluster.kube.create(deviceClasses, { metadata: { name: CHANNEL_CLASS }, spec: { selectors } });
  await claimTemplate(gangs, "mine", CHANNEL_CLASS);

  const own = await gangs.run("own", { workers: 2, gpusPerWorker: 1, ...claiming("mine") });
  assert.equal([own.attempt, own.placement.imex, own.placement.nodes], [1, "Template", gangs.pool.names]);
  assert.equal(await gangs.ns.list(computeDomains), []);
  await gangs.submit("next", { workers: 2, gpusPerWorker: 3 });
  await gangs.reaches("next", { message: /2 without a free IMEX channel/ });

  await gangs.ns.delete(gpuJobs, "own");
  const [domain] = await eventually(async () => {
    const found = await gangs.ns.list(computeDomains);
    assert.is(found.length, 1);
    return found;
  });
  assert.is(domain.metadata.ownerReferences[0].name, "next");
  await claimTemplate(gangs, domain.metadata.name, CHANNEL_CLASS);
  const next = await gangs.reaches("next", { phase: "Running", attempt: 1 });
  assert.is(next.placement.imex, "ComputeDomain");
  assert.is(
    (await specOf(gangs, "next-1-0")).resourceClaims[0].resourceClaimTemplateName,
    domain.metadata.name,
  );
  assert.is(variableOf(await specOf(gangs, "next-1-0"), "NCCL_MNNVL_ENABLE"), undefined);
  assert.is((await gangs.run("small", { workers: 2, gpusPerWorker: 1 })).placement.imex, "None");
});

test("what admission does to a job's pods steers the job, for as long as it is done", async () => {
  const gangs = await Gangs.on(cluster, "h100:2");
  const name = gangs.ns.name;
  const policy = (node) => [
    {
      apiVersion: "admissionregistration.k8s.io/v1",
      kind: "MutatingAdmissionPolicy",
      metadata: { name },
      spec: {
        reinvocationPolicy: "Never",
        matchConstraints: {
          namespaceSelector: { matchLabels: { "kubernetes.io/metadata.name": name } },
          resourceRules: [
            { apiGroups: [""], apiVersions: ["v1"], resources: ["pods"], operations: ["CREATE"] },
          ],
        },
        mutations: [
          {
            patchType: "JSONPatch",
            jsonPatch: {
              expression: `[JSONPatch{op: "add", path: "/spec/nodeSelector/kubernetes.io~1hostname", value: "${node}"}]`,
            },
          },
        ],
      },
    },
    {
      apiVersion: "admissionregistration.k8s.io/v1",
      kind: "MutatingAdmissionPolicyBinding",
      metadata: { name },
      spec: { policyName: name },
    },
  ];
  await cluster.kubectl.apply(...policy(gangs.node(1)));
  const probe = {
    metadata: { name: "probe", namespace: name },
    spec: { ...gangs.pool.scheduling, containers: [{ name: "a", image: IMAGE }] },
  };
  const dryRun = ["create", "--dry-run=server", "--output=json", "--filename=-"];
  const input = JSON.stringify({ apiVersion: "v1", kind: "Pod", ...probe });
  await eventually(async () => assert.match(await cluster.kubectl.run(dryRun, { input }), gangs.node(1)));
  await gangs.submit("train", { workers: 2, gpusPerWorker: 8 });
  await gangs.reaches("train", { reason: "NeverFits", attempt: 1 });
  await cluster.kubectl.run(["delete", "mutatingadmissionpolicybinding", name]);
  await gangs.reaches("train", { phase: "Running", attempt: 2 });
});

test("a kind is read in an older version where the newest is not served, and is empty where none is", async () => {
  const stop = new AbortController();
  const sync = async (apiVersion, fallbacks) => {
    const informer = new Informer(
      cluster.kube,
      { ...deviceClasses, apiVersion, fallbacks },
      { log: { warn: assert.unreachable } },
    );
    void informer.run(stop.signal);
    await informer.whenSynced();
    return [informer.healthy, informer.size, informer.served.apiVersion];
  };
  assert.equal(await sync("resource.k8s.io/v3", ["resource.k8s.io/v2", "resource.k8s.io/v1"]), [
    true,
    4,
    "resource.k8s.io/v1",
  ]);
  assert.equal(await sync("resource.k8s.io/v3", ["resource.k8s.io/v2"]), [true, 0, "resource.k8s.io/v3"]);
  stop.abort();
});

test("the operator's rights cover all of it", async () => {
  assert.equal(await refusedRequests(dir), []);
});

test.run();
