import { test } from "uvu";
import * as assert from "uvu/assert";
import { services } from "../../crds/kubernetes/builtin.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { INVENTORY_ANNOTATION } from "../../crds/schemas/node-inventory.ts";
import { SIMULATED_LABEL } from "../../sandbox/fleet/nodes.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs, SLOW_TO_STOP } from "../support/gangs.ts";
import { testAlongside } from "../support/side-by-side.ts";

const cluster = await sharedCluster();
test.after(Gangs.clear);
const names = (list) => list.map(({ metadata }) => metadata.name);
const holding = ({ conditions }) =>
  conditions.filter(({ status }) => status === "True").map(({ type }) => type);

testAlongside("a finished job keeps its pods, frees its GPUs and never runs again", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  await gangs.submit("short", { workers: 2, annotations: { "sandbox.tutti.dev/run-for": "10ms" } });
  assert.equal(holding(await gangs.reaches("short", { phase: "Succeeded" })), [
    "Ready",
    "Admitted",
    "Complete",
  ]);
  assert.equal(names(await gangs.pods("short")), ["short-1-0", "short-1-1"]);

  await gangs.ns.delete(pods, "short-1-0");
  await gangs.ns.patch(gpuJobs, "short", { spec: { priority: 1 } });
  await gangs.run("next", { workers: 2 });
  await gangs.reaches("short", { phase: "Succeeded", attempt: 1, observedGeneration: 2 });
  assert.equal(await gangs.livePods("short"), []);
});

testAlongside(
  "a failed worker restarts the gang up to maxRestarts, and the last attempt's pods stay for their logs",
  async () => {
    const gangs = await Gangs.on(cluster, "gb200:4");
    const { placement } = await gangs.run("train", { workers: 2, maxRestarts: 1 });
    await gangs.exit("train-1-1", 3);
    assert.equal(
      (await gangs.reaches("train", { phase: "Running", attempt: 2, restarts: 1 })).placement,
      placement,
    );

    await gangs.exit("train-2-0", 7);
    const failed = await gangs.reaches("train", {
      phase: "Failed",
      reason: "WorkerFailed",
      message: /rank 0 .* code 7/,
    });
    assert.equal(holding(failed), ["Stalled", "Admitted", "Failed"]);
    await gangs.ns.eventually(async () => assert.equal(await gangs.livePods("train"), []));
    assert.equal(names(await gangs.pods("train")), ["train-2-0", "train-2-1"]);
  },
);

testAlongside(
  "a deleted or evicted pod restarts the gang for free, on the same nodes, once the old attempt has gone",
  async () => {
    const gangs = await Gangs.on(cluster, "gb200:4");
    const { ns } = gangs;
    const { placement } = await gangs.run("train", { workers: 2, maxRestarts: 0 });
    await ns.patch(pods, "train-1-1", { metadata: { annotations: SLOW_TO_STOP } });
    await ns.delete(pods, "train-1-0");
    await gangs.reaches("train", { phase: "Pending", reason: "PodDeleted" });
    await ns.eventually(async () => assert.equal(names(await gangs.pods("train")), ["train-1-1"]));
    await gangs.run("bystander", { workers: 2 });
    await gangs.reaches("train", { attempt: 1 });
    await gangs.finishTerminating("train-1-1");
    assert.equal((await gangs.reaches("train", { phase: "Running", attempt: 2 })).placement, placement);

    await ns.patch(pods, "train-2-1", { metadata: { annotations: SLOW_TO_STOP } });
    const eviction = JSON.stringify({
      apiVersion: "policy/v1",
      kind: "Eviction",
      metadata: { name: "train-2-1" },
    });
    const path = `/api/v1/namespaces/${ns.name}/pods/train-2-1/eviction`;
    await ns.kubectl.run(["create", `--raw=${path}`, "--filename=-"], { input: eviction });
    await gangs.reaches("train", { reason: "Evicted" });
    await gangs.finishTerminating("train-2-1");
    await gangs.reaches("train", { phase: "Running", attempt: 3, restarts: 0 });
    const selected = await ns.kubectl.run([
      "get",
      "service/train",
      "--output=jsonpath={.spec.selector.tutti\\.dev/attempt}",
    ]);
    assert.is(selected, "3");
  },
);

testAlongside("a lost node moves only its own rank, and its stranded pod's GPUs stay counted", async () => {
  const gangs = await Gangs.on(cluster, "gb200:3");
  const pod = { terminationGracePeriodSeconds: 1 };
  const [kept, lost] = (await gangs.run("train", { workers: 2, maxRestarts: 0, pod })).placement.nodes;
  await gangs.pool.setReady(lost, "Unknown");
  const { placement } = await gangs.reaches("train", { phase: "Running", attempt: 2, restarts: 0 });
  assert.equal([placement.nodes[0], placement.nodes.includes(lost)], [kept, false]);
  assert.match(await gangs.event("train", "NodeLost"), lost);
  assert.ok(names(await gangs.livePods("train")).includes("train-1-1"));

  // The node comes back, but its kubelet has yet to end the pod.
  await cluster.kube.patch(nodes, { name: lost }, { metadata: { labels: { [SIMULATED_LABEL]: null } } });
  await gangs.pool.setReady(lost, "True");
  await gangs.submit("next");
  await gangs.reaches("next", { message: /3 busy/, attempt: 0 });
});

testAlongside(
  "a crash that a dead node caused is free, even with no restart left and the node noticed late",
  async () => {
    const gangs = await Gangs.on(cluster, "gb200:3");
    const pod = { terminationGracePeriodSeconds: 1 };
    const [, dead] = (await gangs.run("train", { workers: 2, maxRestarts: 0, pod })).placement.nodes;
    await cluster.kube.patch(nodes, { name: dead }, { metadata: { labels: { [SIMULATED_LABEL]: null } } });
    await gangs.exit("train-1-0", 1);
    await gangs.ns.waitFor(pods, "train-1-1", ({ spec }) => spec.activeDeadlineSeconds);
    await gangs.pool.setReady(dead, "Unknown");
    await gangs.reaches("train", { phase: "Running", attempt: 2, restarts: 0 });
  },
);

testAlongside("a gang that holds a bad GPU is moved for free, even though its worker crashed", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  const [name] = (await gangs.run("train", { maxRestarts: 0 })).placement.nodes;
  const inventory = JSON.parse(
    (await cluster.kube.get(nodes, { name })).metadata.annotations[INVENTORY_ANNOTATION],
  );
  const pod = { namespace: gangs.ns.name, name: "train-1-0" };
  inventory.gpus[2].fault = {
    reason: "Xid",
    xid: 79,
    message: "XID 79: fell off the bus",
    since: new Date().toISOString(),
    pod,
  };
  await Promise.all([
    gangs.exit(pod.name, 1),
    cluster.kube.patch(
      nodes,
      { name },
      { metadata: { annotations: { [INVENTORY_ANNOTATION]: JSON.stringify(inventory) } } },
    ),
  ]);
  const { placement } = await gangs.reaches("train", { phase: "Running", attempt: 2, restarts: 0 });
  assert.is.not(placement.nodes[0], name);
  assert.match(await gangs.event("train", "GpuFault"), new RegExp(`GPU 2 .* of node ${name}.*XID 79`));
});

testAlongside("suspend, maxRuntime and deletion each free the GPUs", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1");
  const { ns } = gangs;
  await gangs.run("first");
  await gangs.submit("limited", { maxRuntime: "1s" });
  await ns.patch(gpuJobs, "first", { spec: { suspend: true } });
  assert.equal(holding(await gangs.reaches("first", { phase: "Suspended" })), ["Ready"]);
  await gangs.reaches("limited", { phase: "Failed", reason: "DeadlineExceeded" });

  await ns.patch(gpuJobs, "first", { spec: { suspend: false } });
  await gangs.reaches("first", { phase: "Running", attempt: 2, restarts: 0 });
  await gangs.submit("last");
  await ns.delete(gpuJobs, "first");
  await gangs.reaches("last", { phase: "Running", attempt: 1 });
});

testAlongside(
  "a deleted job's pod keeps its room until it has gone, even if it was never bound",
  async () => {
    const gangs = await Gangs.on(cluster, "gb200:1");
    await gangs.submit("unbound", { pod: { schedulerName: "absent" } });
    await gangs.ns.waitFor(pods, "unbound-1-0", () => true);
    await gangs.ns.patch(pods, "unbound-1-0", { metadata: { finalizers: ["tutti.dev/test"] } });
    await gangs.ns.delete(gpuJobs, "unbound");
    await gangs.submit("next");
    await gangs.reaches("next", { reason: /./, attempt: 0 });
    await gangs.ns.patch(pods, "unbound-1-0", { metadata: { finalizers: null } });
    await gangs.reaches("next", { phase: "Running", attempt: 1 });
  },
);

testAlongside("a job that is deleted and applied again waits for its namesake's pods", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  await gangs.run("train", { annotations: SLOW_TO_STOP });
  await gangs.ns.delete(gpuJobs, "train");
  await gangs.submit("train");
  await gangs.reaches("train", { reason: "Replacing" });
  await gangs.finishTerminating("train-1-0");
  await gangs.reaches("train", { phase: "Running", attempt: 1 });
});

testAlongside("a rank that has succeeded stays done when its pod is deleted", async () => {
  const gangs = await Gangs.on(cluster, "gb200:3");
  await gangs.run("train", { workers: 3 });
  for (const pod of ["train-1-1", "train-1-2"]) {
    await gangs.exit(pod, 0);
    await gangs.ns.waitFor(pods, pod, ({ status }) => status.phase === "Succeeded");
    await gangs.ns.delete(pods, pod);
  }
  await gangs.reaches("train", { phase: "Running", succeededRanks: "1-2" });
  await gangs.exit("train-1-0", 0);
  await gangs.reaches("train", { phase: "Succeeded", attempt: 1 });
});

testAlongside("a Service that is deleted or changed comes back while the gang runs on", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1");
  await gangs.run("train");
  const { metadata, spec } = await gangs.ns.get(services, "train");
  await gangs.ns.delete(services, "train");
  await gangs.ns.waitFor(services, "train", (service) => service.metadata.uid !== metadata.uid);
  await gangs.ns.patch(services, "train", { spec: { selector: { "tutti.dev/job": "other" } } });
  await gangs.ns.eventually(async () => assert.equal((await gangs.ns.get(services, "train")).spec, spec));
  await gangs.reaches("train", { phase: "Running", attempt: 1 });
});

test.run();
