import { test } from "uvu";
import * as assert from "uvu/assert";
import { resourceSlices } from "../../../crds/kubernetes/dra.ts";
import { INVENTORY_ANNOTATION } from "../../../crds/schemas/node-inventory.ts";
import { devicesIn } from "../../gpu/dra.ts";
import { PROFILES } from "../../gpu/profiles.ts";
import { simulatedInventory } from "../../gpu/simulated.ts";
import { volumeNeeds } from "../../gpujob/volumes.ts";
import { Cluster, demand, gang, gb200 } from "../fixtures.ts";
import { DEFAULT_FLEET_SETTINGS as settings, toFleetNode, toGang, toOccupant } from "./translate.ts";

const nodeOf = (labels, annotations?) => ({
  metadata: { name: "n", labels, annotations },
  spec: {},
  status: {
    allocatable: { "nvidia.com/gpu": "4", cpu: "1.1", memory: "1Ti", pods: "110" },
    conditions: [{ type: "Ready", status: "True" }],
  },
});
const container = (name, requests?, extra?) => ({ name, resources: { requests }, ...extra });
const gangOf = (pod, context?, spec?) =>
  toGang(
    {
      metadata: { name: "job" },
      spec: { workers: 1, gpusPerWorker: 2, priority: 0, template: { spec: pod }, ...spec },
    },
    { id: "job", queue: "default", state: { phase: "waiting" }, settings, template: pod, ...context },
  );
const resourcesOf = (pod, context?) => gangOf(pod, context).demand.resources;

test("a node is read from NVIDIA's labels where Tutti's are absent", () => {
  const nvidia = {
    "nvidia.com/gpu.product": "NVIDIA-GB200",
    "nvidia.com/gpu.family": "blackwell",
    "nvidia.com/gpu.memory": "189471",
    "nvidia.com/gpu.clique": "abc.1",
    "weka.tutti.dev/datasets": "ready",
  };
  const node = toFleetNode(nodeOf(nvidia), settings);
  assert.equal(node.gpu, {
    model: "GB200",
    product: "NVIDIA-GB200",
    architecture: "blackwell",
    memoryMib: 189_471,
    coherentMemory: true,
  });
  assert.equal([node.gpus, node.ready, node.resources], [4, true, { cpu: 1100, memory: 2 ** 40, pods: 110 }]);
  assert.equal([node.domains["nvlink-domain"], node.wekaFilesystems], ["abc.1", ["datasets"]]);
  const own = toFleetNode(
    nodeOf({ ...nvidia, "tutti.dev/gpu.model": "B200", "tutti.dev/nvlink-domain": "rack-1" }),
    settings,
  );
  assert.equal(
    [own.gpu.model, own.gpu.coherentMemory, own.domains["nvlink-domain"]],
    ["B200", false, "rack-1"],
  );
  const unjoined = nodeOf({ "nvidia.com/gpu.clique": "00000000-0000-0000-0000-000000000000.0" });
  assert.is(toFleetNode(unjoined, settings).domains["nvlink-domain"], undefined);
});

test("the resource and the level labels can be changed", () => {
  const node = toFleetNode(nodeOf({ pod: "p1" }), {
    ...settings,
    gpuResource: "amd.com/gpu",
    blockLabel: "pod",
  });
  assert.equal([node.gpu, node.domains.block], [undefined, "p1"]);
});

test("a faulty GPU is not offered, and an unreadable inventory changes nothing", () => {
  const inventory = simulatedInventory(PROFILES.gb200, { name: "n" });
  inventory.gpus[1].fault = { reason: "Xid", message: "XID 79", since: "2026-01-01T00:00:00Z" };
  const gpusOf = (text) => toFleetNode(nodeOf({}, { [INVENTORY_ANNOTATION]: text }), settings).gpus;
  assert.equal([gpusOf(JSON.stringify(inventory)), gpusOf('{"fault"')], [3, 4]);
});

test("init containers count beside the sidecars that start before them", () => {
  const initContainers = [
    container("early", { cpu: 5 }),
    container("sidecar", { cpu: 1, memory: "1Ki" }, { restartPolicy: "Always" }),
    container("late", { cpu: "4500m" }),
  ];
  const containers = [
    container("a", { cpu: 1, memory: "1Ki" }),
    container("b", { cpu: "0.1", memory: "1Ki" }),
  ];
  assert.equal(resourcesOf({ initContainers, containers }), { cpu: 5500, memory: 3072 });
});

test("a request defaults to its limit, then to the LimitRange; overhead comes on top", () => {
  const limitRanges = [
    {
      spec: {
        limits: [{ type: "Container", default: { cpu: "8", memory: "100" }, defaultRequest: { cpu: "2" } }],
      },
    },
  ];
  const containers = [
    { name: "a", resources: { limits: { cpu: 3, "rdma/ib": 1 } } },
    container("b"),
    container("c", { cpu: 0 }),
  ];
  const runtimeClass = { overhead: { podFixed: { cpu: "250m" } } };
  assert.equal(resourcesOf({ containers }, { limitRanges, runtimeClass }), {
    cpu: 5250,
    memory: 300,
    "rdma/ib": 1,
  });
});

test("pod-level resources replace the containers'", () => {
  const containers = [container("a", { cpu: 1 })];
  assert.equal(resourcesOf({ containers, resources: { requests: { cpu: 4 } } }), { cpu: 4000 });
  assert.equal(resourcesOf({ containers, resources: { limits: { cpu: 4, memory: 64 } } }), {
    cpu: 1000,
    memory: 64,
  });
});

test("on the host's network every port is a host port", () => {
  const containers = [
    container(
      "a",
      {},
      {
        ports: [
          { containerPort: 80 },
          { containerPort: 53, hostPort: 53, protocol: "UDP", hostIP: "10.0.0.1" },
        ],
      },
    ),
  ];
  const dns = { port: 53, protocol: "UDP", ip: "10.0.0.1" };
  assert.equal(gangOf({ containers }).demand.hostPorts, [dns]);
  assert.equal(gangOf({ containers, hostNetwork: true }).demand.hostPorts, [
    { port: 80, protocol: "TCP" },
    dns,
    { port: 29500, protocol: "TCP", perGang: true },
  ]);
});

test("a pod being resized holds the larger size, unless the resize cannot happen", () => {
  const spec = { nodeName: "n", containers: [container("a", { cpu: 4, memory: 1, "nvidia.com/gpu": 1 })] };
  const granted = { cpu: 2, memory: 8, "nvidia.com/gpu": 1 };
  const status = { containerStatuses: [{ name: "a", allocatedResources: granted }] };
  const occupantOf = (extra) => toOccupant({ metadata: {}, spec, status: { ...status, ...extra } }, settings);
  assert.equal(occupantOf({}), {
    node: "n",
    leaving: false,
    demand: { gpus: 1, resources: { cpu: 4000, memory: 8 }, hostPorts: [] },
  });
  assert.is(
    occupantOf({ conditions: [{ type: "PodResizePending", reason: "Infeasible" }] }).demand.resources.cpu,
    2000,
  );
  assert.is(occupantOf({ phase: "Succeeded" }), undefined);
});

test("volumes and the RuntimeClass steer the gang, and the GPU taint does not repel it", () => {
  const cluster = new Cluster(0);
  const zone = "topology.kubernetes.io/zone";
  const labels = [
    { [zone]: "a", disk: "y", vm: "y" },
    { [zone]: "b", vm: "y" },
    { [zone]: "b", disk: "y" },
    { [zone]: "b", disk: "y", vm: "y" },
  ];
  const taints = [{ key: "nvidia.com/gpu", value: "present", effect: "NoSchedule" }];
  for (const [index, each] of labels.entries())
    cluster.scheduler.setNode(gb200(index, { labels: each, taints }));
  const required = { nodeSelectorTerms: [{ matchExpressions: [{ key: "disk", operator: "Exists" }] }] };
  const volume = {
    metadata: { labels: { [zone]: "b__c" } },
    spec: { accessModes: ["ReadWriteMany"], nodeAffinity: { required } },
  };
  const find = ({ kind }) =>
    kind === "PersistentVolume"
      ? volume
      : { metadata: {}, spec: { volumeName: "v" }, status: { phase: "Bound" } };
  const { reaches } = volumeNeeds({ volumeClaims: ["data"], ephemeralClaims: [] }, 1, { find });
  const job = gangOf(
    { containers: [container("a")] },
    { constraints: { reaches }, runtimeClass: { scheduling: { nodeSelector: { vm: "y" } } } },
  );
  assert.equal(cluster.submit(job)[0].nodes, ["gb200-3"]);
});

test("a pod that asks for an absurd amount leaves its node's accounts as it found them", () => {
  for (const amount of ["1E", "1e308"]) {
    const cluster = new Cluster(1);
    const containers = [container("a", { cpu: amount, "nvidia.com/gpu": amount })];
    const pod = {
      metadata: { deletionTimestamp: "soon" },
      spec: { nodeName: "gb200-0", containers },
      status: {},
    };
    cluster.scheduler.setOccupant("absurd", toOccupant(pod, settings));
    cluster.scheduler.removeOccupant("absurd");
    cluster.submit(gang("exact", 1, { demand: demand(4, { cpu: 144_000 }) }));
    assert.is(cluster.phaseOf("exact"), "placed", amount);
    cluster.submit(gang("urgent", 1, { priority: 1 }));
    assert.equal(cluster.preempted, ["exact"]);
  }
});

test("a malformed spec is refused by the name of its field", () => {
  const containers = [container("a")];
  assert.throws(
    () => gangOf({ containers: [container("a", { memory: "4 gigs" })] }),
    /container a: resources.requests.memory: "4 gigs" is not/,
  );
  assert.throws(() => gangOf({ containers }, {}, { maxRuntime: "1d" }), /spec.maxRuntime: "1d" is not/);
  assert.throws(
    () => gangOf({ containers }, {}, { gpu: { minMemory: "x" } }),
    /spec.gpu.minMemory: "x" is not/,
  );
});

test("MIG slices and time shares are models of their own, which a job gets only by name", () => {
  const kindOf = (product, labels) =>
    toFleetNode(nodeOf({ "nvidia.com/gpu.product": product, ...labels }), settings).gpu;
  const models = {
    "NVIDIA-H100-80GB-HBM3": "H100",
    "NVIDIA-H100-80GB-HBM3-SHARED": "H100-SHARED",
    "NVIDIA-A100-SXM4-40GB-MIG-1g.5gb": "A100-MIG-1g.5gb",
    "NVIDIA-A100-SXM4-40GB-MIG-1g.5gb-SHARED": "A100-MIG-1g.5gb-SHARED",
    "NVIDIA-RTX-6000-Ada-Generation-SHARED": "RTX-6000-Ada-Generation-SHARED",
  };
  assert.equal(
    Object.keys(models).map((product) => kindOf(product).model),
    Object.values(models),
  );
  assert.is(
    kindOf("Tesla-T4", { "cloud.google.com/gke-max-shared-clients-per-gpu": "2" }).model,
    "T4-SHARED",
  );

  const cluster = new Cluster(0);
  cluster.scheduler.setNode(
    gb200(0, { gpu: kindOf("NVIDIA-H100-SHARED", { "tutti.dev/gpu.model": "H100" }) }),
  );
  cluster.submit(
    gang("any", 1),
    gang("whole", 1, { gpu: { models: ["H100"] } }),
    gang("share", 1, { gpu: { models: ["h100-shared"] } }),
  );
  assert.equal(
    ["any", "whole", "share"].map((id) => cluster.phaseOf(id)),
    ["waiting", "waiting", "placed"],
  );
  assert.match(
    cluster.waits.get("any").message,
    "no MIG slices or time shares; 0 nodes have them (there are 1 H100-SHARED)",
  );
});

test("Ada has one spelling, whoever labels the node and however the job asks", () => {
  for (const labels of [
    { "nvidia.com/gpu.family": "ada-lovelace" },
    { "tutti.dev/gpu.architecture": "Ada" },
  ]) {
    for (const name of ["Ada", "ada-lovelace", "Ada Lovelace"]) {
      const cluster = new Cluster(0);
      cluster.scheduler.setNode(toFleetNode(nodeOf(labels), settings));
      assert.is(cluster.submit(gang("job", 1, { gpu: { architectures: [name] } }))[0].type, "place");
    }
  }
});

test("a node is avoided for as long as its kubelet could hand out a faulty GPU", () => {
  const inventory = simulatedInventory(PROFILES.gb200, { name: "n" });
  inventory.gpus[0].fault = { reason: "Xid", message: "XID 109", since: "now" };
  const node = nodeOf({}, { [INVENTORY_ANNOTATION]: JSON.stringify(inventory) });
  const cluster = new Cluster(0);
  cluster.scheduler.setNode(toFleetNode(node, settings));
  cluster.submit(gang("job", 1, { demand: demand(1) }));
  assert.match(cluster.waits.get("job").message, "1 with a faulty GPU");
  node.status.allocatable["nvidia.com/gpu"] = "3";
  cluster.scheduler.setNode(toFleetNode(node, settings));
  assert.is(cluster.pass()[0].type, "place");
});

test("a node with no labels is read from the newest of its ResourceSlices, in v1 or v1beta1", () => {
  const device = (type, rest) => ({
    attributes: {
      type: { string: type },
      productName: { string: "NVIDIA L40S" },
      architecture: { string: "Ada Lovelace" },
    },
    capacity: { memory: { value: "45Gi" } },
    ...rest,
  });
  const metadata = { name: "s", uid: "", resourceVersion: "", creationTimestamp: "" };
  const slice = (generation, devices) =>
    resourceSlices.schema.parse({
      metadata,
      spec: { driver: "gpu.nvidia.com", pool: { name: "n", generation }, devices },
    });
  const devices = devicesIn([
    slice(1, [device("gpu")]),
    slice(2, [
      device("gpu"),
      { basic: device("gpu") },
      device("mig"),
      device("gpu", { taints: [{ effect: "NoSchedule" }] }),
    ]),
  ]);
  const { gpu, gpus, installedGpus, dra } = toFleetNode({ ...nodeOf({}), status: {} }, settings, devices);
  assert.equal(
    [gpu.model, gpu.architecture, gpu.memoryMib, gpus, installedGpus, dra],
    ["L40S", "Ada", 46_080, 2, 3, true],
  );
  assert.is(toFleetNode(nodeOf({}), settings, devices).dra, undefined);
});

test.run();
