// Changing a queue surprises nobody.
import { test } from "uvu";
import * as assert from "uvu/assert";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";
import { testAlongside } from "../support/side-by-side.ts";

const cluster = await sharedCluster();
test.after(Gangs.clear);

async function createQueue(name, spec) {
  await cluster.kube.create(gpuQueues, { metadata: { name }, spec });
  await eventually(async () =>
    assert.is((await cluster.kube.get(gpuQueues, { name })).status.observedGeneration, 1),
  );
}

const attemptsIn = async ({ ns }) => (await ns.list(gpuJobs)).map(({ status }) => status.attempt);
const rowOf = async (queue) =>
  (await cluster.cli(["queue", "ls"])).stdout.split("\n").find((row) => row.startsWith(`${queue} `));

/** One job runs and one waits, under a maximum of 4. */
async function atMaximum(coverage) {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:4");
  const { name } = gangs.ns;
  await cluster.kube.patch(namespaces, { name }, { metadata: { labels: { team: name } } });
  const spec = { ...coverage(name), quotas: [{ max: 4 }] };
  await createQueue(name, spec);
  await gangs.run("a");
  await gangs.submit("b");
  await gangs.reaches("b", { reason: "Quota", queue: name });
  return { gangs, name, spec };
}

testAlongside("running jobs join their team's first queue, and nobody is preempted", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
  const { name } = gangs.ns;
  await Promise.all([gangs.run("a"), gangs.run("b")]);
  await gangs.submit("c");
  await gangs.reaches("c", { reason: "Resources" });
  await createQueue(name, { namespaces: [name], quotas: [{ guaranteed: 4, max: 8 }] });
  await gangs.reaches("c", { reason: "Quota", queue: name });
  for (const job of ["a", "b"]) await gangs.reaches(job, { phase: "Running", queue: name, attempt: 1 });
  assert.match(await rowOf(name), /any:4 +any:8 +8 +4 +2 +1 /);
});

testAlongside("a queue that is deleted and made again keeps its maximum, for new jobs too", async () => {
  const { gangs, name, spec } = await atMaximum((namespace) => ({ namespaces: [namespace] }));
  const { stderr } = await cluster.kubectl.tryRun(["delete", "gpuqueue", name]);
  assert.match(stderr, "the queue has 1 running and 1 waiting jobs");
  await gangs.submit("c");
  for (const job of ["b", "c"])
    await gangs.reaches(job, { reason: "QueueMissing", message: /has been deleted/ });
  assert.match(await rowOf(name), /- +- +4 +4 +1 +1 +1 +\(deleted\)/);
  await createQueue(name, spec);
  for (const job of ["b", "c"]) await gangs.reaches(job, { reason: "Quota", queue: name });
  assert.equal(await attemptsIn(gangs), [1, 0, 0]);
});

testAlongside(
  "a namespace that loses its label keeps waiting, until a job asks for the default queue",
  async () => {
    const { gangs, name } = await atMaximum((team) => ({ namespaceSelector: { matchLabels: { team } } }));
    await cluster.kube.patch(namespaces, { name }, { metadata: { labels: { team: null } } });
    await gangs.reaches("b", { reason: "QueueMissing", message: /no longer covers the namespace/ });
    await gangs.submit("c");
    await gangs.reaches("c", { reason: "QueueMissing" });
    await gangs.ns.patch(gpuJobs, "c", { spec: { queue: "default" } });
    await gangs.reaches("c", { phase: "Running", queue: "default" });
    await gangs.reaches("a", { phase: "Running", queue: name });
    assert.equal(await attemptsIn(gangs), [1, 0, 1]);
    assert.match(await rowOf("default"), /\(all others\)/);
  },
);

testAlongside("a namespace that moves to another queue takes its running jobs along", async () => {
  const { gangs, name } = await atMaximum((namespace) => ({ namespaces: [namespace] }));
  const next = `${name}-next`;
  await createQueue(next, { namespaces: [name], quotas: [{ guaranteed: 4, max: 4 }] });
  await gangs.reaches("b", { reason: "Quota", queue: name });
  await cluster.kube.patch(gpuQueues, { name }, { spec: { namespaces: [] } });
  await gangs.reaches("a", { phase: "Running", queue: next });
  await gangs.reaches("b", { reason: "Quota", queue: next });
  assert.equal(await attemptsIn(gangs), [1, 0]);
});

testAlongside(
  "a namespace uses the default queue again once its deleted queue's last job has gone",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
    const { name } = gangs.ns;
    await createQueue(name, { namespaces: [name] });
    await gangs.run("a");
    await cluster.kube.delete(gpuQueues, { name });
    await gangs.submit("b");
    await gangs.reaches("b", { reason: "QueueMissing" });
    await gangs.ns.delete(gpuJobs, "a");
    await gangs.reaches("b", { phase: "Running", queue: "default" });
  },
);

test.run();
