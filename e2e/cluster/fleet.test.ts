import { test } from "uvu";
import * as assert from "uvu/assert";
import { pods } from "../../crds/kubernetes/pod.ts";
import { sharedCluster } from "../support/cluster.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const pool = await cluster.nodes("gb200:2");

function createPod(name, { annotations, ...spec } = {}) {
  const containers = [
    { name: "main", image: "example.com/train:1", resources: { limits: { "nvidia.com/gpu": 1 } } },
  ];
  return ns.create(pods, {
    metadata: { name, annotations },
    spec: { ...pool.scheduling, containers, ...spec },
  });
}
const inPhase = (phase) => (pod) => pod.status.phase === phase;

test("a simulated pod is scheduled, runs, and ends as its annotations say", async () => {
  await createPod("fails", {
    annotations: { "sandbox.tutti.dev/run-for": "100ms", "sandbox.tutti.dev/exit-code": "7" },
  });
  const { spec, status } = await ns.waitFor(pods, "fails", inPhase("Failed"));
  assert.ok(pool.names.includes(spec.nodeName));
  assert.is(status.containerStatuses[0].state.terminated.exitCode, 7);
  assert.ok(status.conditions.some(({ type }) => type === "PodScheduled"));
});

test("a deleted pod stays until its node is Ready again", async () => {
  const [lost, healthy] = pool.names;
  await createPod("stuck", { nodeName: lost });
  await ns.waitFor(pods, "stuck", inPhase("Running"));
  await pool.setReady(lost, "Unknown");
  // The simulator sees changes in order, so by the time that this pod runs it has seen the ones before.
  const passTime = async (name) => {
    await createPod(name, { nodeName: healthy });
    await ns.waitFor(pods, name, inPhase("Running"));
  };
  await passTime("before");
  await ns.delete(pods, "stuck");
  await passTime("after");
  assert.is((await ns.get(pods, "stuck")).status.phase, "Running");
  await pool.setReady(lost, "True");
  await ns.eventually(async () => assert.is(await ns.get(pods, "stuck"), undefined));
});

test("a test's ServiceAccount may do what its rules say, and no more", async () => {
  const { kubectl } = await ns.serviceAccount([{ apiGroups: [""], resources: ["pods"], verbs: ["list"] }]);
  assert.is((await kubectl.tryRun(["get", "pods"])).code, 0);
  assert.match((await kubectl.tryRun(["get", "secrets"])).stderr, "Forbidden");
});

test.run();
