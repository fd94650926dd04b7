import { test } from "uvu";
import * as assert from "uvu/assert";
import {
  limitRanges,
  persistentVolumeClaims,
  persistentVolumes,
  runtimeClasses,
} from "../../crds/kubernetes/builtin.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs, gpus, IMAGE, SLOW_TO_STOP } from "../support/gangs.ts";

const cluster = await sharedCluster();
test.after.each(Gangs.clear);
const inOneRack = { topology: { required: "nvlink-domain" } };

test("kubectl apply puts a whole gang in one NVLink domain, ready for its launcher", async () => {
  const gangs = await Gangs.on(cluster, "gb200:8", { rackSize: 4 });
  const { ns, pool } = gangs;
  await gangs.foreignPod("other", gangs.node(1), gpus(1));
  const container = { env: [{ name: "MASTER_PORT", value: "1234" }] };
  const manifest = gangs.manifest("train", { workers: 4, container, ...inOneRack });
  await ns.kubectl.apply({
    ...manifest,
    metadata: { name: "train", labels: { "app.kubernetes.io/instance": "argo" } },
  });
  await ns.kubectl.run(["wait", "gj/train", "--for=condition=Ready", "--timeout=60s"]);

  const { placement } = await gangs.reaches("train", { phase: "Running", attempt: 1 });
  assert.equal(placement, {
    model: "GB200",
    nodes: pool.names.slice(4),
    domains: [`${pool.prefix}rack-1`],
    imex: "None",
  });
  assert.equal(
    (await gangs.pods("train")).map(({ spec }) => spec.nodeName),
    placement.nodes,
  );

  const {
    items: [pod, service],
  } = JSON.parse(await ns.kubectl.run(["get", "pod/train-1-2", "service/train", "--output=json"]));
  assert.equal(
    [pod.spec.hostname, pod.spec.subdomain, pod.spec.restartPolicy],
    ["train-2", "train", "Never"],
  );
  assert.not(pod.metadata.labels["app.kubernetes.io/instance"]);
  const env = Object.fromEntries(pod.spec.containers[0].env.map(({ name, value }) => [name, value]));
  assert.equal(
    [env.PET_NODE_RANK, env.PET_NNODES, env.PET_NPROC_PER_NODE, env.MASTER_ADDR, env.MASTER_PORT],
    ["2", "4", "4", "train-0.train", "1234"],
  );
  assert.equal([service.spec.clusterIP, service.spec.publishNotReadyAddresses], ["None", true]);
  assert.match(await gangs.event("train", "Admitted"), /placed 4 workers on GB200 in .*rack-1/);
});

test("small jobs share a node and a rack, segments stay whole, and filters pick the model", async () => {
  const gangs = await Gangs.on(cluster, "gb200:6,h100:1", { rackSize: 3 });
  const gb200 = { gpu: { architectures: ["Blackwell"], minMemory: "180Gi", coherentMemory: true } };
  const first = await gangs.run("first", { gpusPerWorker: 1, ...gb200 });
  const second = await gangs.run("second", { gpusPerWorker: 2, ...gb200 });
  assert.equal(second.placement.nodes, first.placement.nodes);
  assert.is((await gangs.run("hopper", { gpu: { models: ["H100"] } })).placement.model, "H100");

  const topology = { segmentSize: 2, preferred: "block" };
  const { placement } = await gangs.run("segments", { workers: 4, topology, ...gb200 });
  const racks = placement.nodes.map((node) => Math.floor(gangs.pool.names.indexOf(node) / 3));
  assert.equal([racks[0] === racks[1], racks[2] === racks[3]], [true, true]);
});

test("a gang that does not fit starts no pod, counts what is in the way, and starts when a foreign pod ends", async () => {
  const gangs = await Gangs.on(cluster, "gb200:4");
  await gangs.foreignPod("other", gangs.node(0), gpus(1));
  await cluster.kube.patch(nodes, { name: gangs.node(1) }, { spec: { unschedulable: true } });
  await gangs.submit("train", { workers: 3, ...inOneRack });
  await gangs.reaches("train", {
    phase: "Pending",
    message: /needs 3 nodes in one nvlink-domain; .*rack-0 has 2 \(1 busy, 1 cordoned/,
  });
  assert.equal(await gangs.pods("train"), []);

  await gangs.exit("other", 0);
  await gangs.reaches("train", { phase: "Running", attempt: 1 });
});

test("a job that could never fit says so, and blocks no one", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  await gangs.submit("huge", { workers: 3, priority: 10 });
  await gangs.reaches("huge", { reason: "NeverFits" });
  await gangs.run("small", { workers: 2 });
});

test("a terminating pod's GPUs are not promised until it has gone", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1");
  await gangs.foreignPod("other", gangs.node(0), gpus(4), SLOW_TO_STOP);
  await gangs.ns.delete(pods, "other");
  await gangs.submit("train");
  await gangs.reaches("train", { reason: /./, attempt: 0 });
  await gangs.finishTerminating("other");
  await gangs.reaches("train", { phase: "Running", attempt: 1 });
});

test("every check that kube-scheduler will make is made first", async () => {
  const gangs = await Gangs.on(cluster, "gb200:9", { allocatable: { cpu: "10", pods: "2" } });
  const { ns, pool } = gangs;
  const { kube } = cluster;
  const [cpu, port, slots, taint, affinity, cordon, notReady, volume, good] = pool.names;
  const ports = [{ containerPort: 80, hostPort: 8080 }];
  const hostIn = (operator, ...values) => ({
    nodeSelectorTerms: [{ matchExpressions: [{ key: "kubernetes.io/hostname", operator, values }] }],
  });
  const storage = { accessModes: ["ReadWriteOnce"], storageClassName: "" };
  await Promise.all([
    // This leaves 9 CPUs. A worker needs 9.5: its sidecar gets 3 by default, init takes 4, and overhead is 2.5.
    gangs.foreignPod("cpu", cpu, { resources: { requests: { cpu: "1" } } }),
    gangs.foreignPod("port", port, { ports }),
    gangs.foreignPod("slot-0", slots, {}),
    gangs.foreignPod("slot-1", slots, {}),
    kube.patch(nodes, { name: taint }, [
      { op: "add", path: "/spec/taints/-", value: { key: "sick", effect: "NoSchedule" } },
    ]),
    kube.patch(nodes, { name: cordon }, { spec: { unschedulable: true } }),
    pool.setReady(notReady, "False"),
    kube.create(runtimeClasses, {
      metadata: { name: ns.name },
      handler: "vm",
      overhead: { podFixed: { cpu: "2500m" } },
    }),
    kube.create(persistentVolumes, {
      metadata: { name: ns.name },
      spec: {
        ...storage,
        capacity: { storage: "1Gi" },
        hostPath: { path: "/data" },
        nodeAffinity: { required: hostIn("NotIn", volume) },
      },
    }),
  ]);
  await ns.create(limitRanges, {
    metadata: { name: "defaults" },
    spec: { limits: [{ type: "Container", defaultRequest: { cpu: "3" } }] },
  });
  const pod = {
    runtimeClassName: ns.name,
    initContainers: [
      { name: "sidecar", image: IMAGE, restartPolicy: "Always" },
      { name: "init", image: IMAGE, resources: { requests: { cpu: 4 } } },
    ],
    affinity: { nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: hostIn("NotIn", affinity) } },
    volumes: [{ name: "data", persistentVolumeClaim: { claimName: "data" } }],
  };
  await gangs.submit("picky", { pod, container: { ports } });
  await gangs.reaches("picky", { reason: "VolumeMissing", message: /PersistentVolumeClaim data/ });

  await ns.create(persistentVolumeClaims, {
    metadata: { name: "data" },
    spec: { ...storage, volumeName: ns.name, resources: { requests: { storage: "1Gi" } } },
  });
  assert.equal((await gangs.reaches("picky", { phase: "Running" })).placement.nodes, [good]);
  await gangs.submit("second", { pod, container: { ports } });
  await gangs.reaches("second", { reason: /./, attempt: 0 });
  await ns.delete(gpuJobs, "picky");
  assert.equal((await gangs.reaches("second", { phase: "Running", attempt: 1 })).placement.nodes, [good]);
});

test("two jobs never get a node's last pod slot", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1", { allocatable: { pods: "1" } });
  await Promise.all(["a", "b"].map((name) => gangs.submit(name, { gpusPerWorker: 1 })));
  await gangs.ns.eventually(async () => {
    const states = (await gangs.ns.list(gpuJobs)).map(
      ({ status }) => `${status.phase} ${status.attempt} ${status.reason}`,
    );
    assert.equal(states.sort(), ["Pending 0 Resources", "Running 1 "]);
  });
});

test("on the host's network, jobs share a node only if their heads' ports differ", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  const shape = { workers: 2, gpusPerWorker: 1, pod: { hostNetwork: true } };
  const nodesOf = async (name, container) => (await gangs.run(name, { ...shape, container })).placement.nodes;
  assert.equal(await nodesOf("a"), [gangs.node(0), gangs.node(0)]);
  assert.equal(await nodesOf("b"), [gangs.node(1), gangs.node(1)]);
  assert.equal(await nodesOf("c", { env: [{ name: "MASTER_PORT", value: "29600" }] }), [
    gangs.node(0),
    gangs.node(0),
  ]);
});

test.run();
