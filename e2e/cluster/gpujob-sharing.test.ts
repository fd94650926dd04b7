import { test } from "uvu";
import * as assert from "uvu/assert";
import { persistentVolumes } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { Gangs, SLOW_TO_STOP } from "../support/gangs.ts";
import { testAlongside } from "../support/side-by-side.ts";

const cluster = await sharedCluster();
test.after(Gangs.clear);
const inOneRack = { topology: { required: "nvlink-domain" } };

/** Gives a namespace a queue of the same name. */
async function queueFor({ ns }, spec = {}) {
  await cluster.kube.create(gpuQueues, {
    metadata: { name: ns.name },
    spec: { namespaces: [ns.name], ...spec },
  });
  await eventually(
    async () => (await cluster.kube.get(gpuQueues, { name: ns.name })).status.observedGeneration === 1,
  );
}

testAlongside(
  "a team takes its guarantee back from one that filled the pool, and no job is preempted twice",
  async () => {
    const greedy = await Gangs.onOwnModel(cluster, "gb200:36");
    const owner = new Gangs(await cluster.namespace(), greedy.pool);
    await Promise.all([queueFor(greedy), queueFor(owner, { quotas: [{ guaranteed: 72 }] })]);
    await Promise.all(
      Array.from({ length: 12 }, (_, index) =>
        greedy.run(`fill-${index}`, { workers: 3, priority: 100, ...inOneRack }),
      ),
    );
    const usage = async ({ ns }) => {
      const { usedGpus, borrowedGpus, running, pending } = (
        await cluster.kube.get(gpuQueues, { name: ns.name })
      ).status;
      return [usedGpus, borrowedGpus, running, pending];
    };
    await eventually(async () => assert.equal(await usage(greedy), [144, 144, 12, 0]));

    const placed = await Promise.all(
      [6, 5, 4, 3].map((workers) => owner.run(`gang-${workers}`, { workers, ...inOneRack })),
    );
    assert.equal(
      placed.map(({ attempt, placement }) => [attempt, placement.domains.length]),
      Array(4).fill([1, 1]),
    );
    await eventually(async () => assert.equal(await usage(owner), [72, 0, 4, 0]));
    const fillers = await greedy.ns.list(gpuJobs);
    assert.is(Math.max(...fillers.map(({ status }) => status.preemptions ?? 0)), 1);
    assert.equal(
      fillers.map(({ status }) => status.restarts),
      Array(12).fill(0),
    );
  },
);

testAlongside(
  "a victim gets its grace period, hears who preempted it, and does not get back in first",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:4", { rackSize: 2 });
    await queueFor(gangs);
    const { placement } = await gangs.run("quick");
    await gangs.run("slow", { annotations: SLOW_TO_STOP });
    await gangs.run("important", { priority: 20 });
    await gangs.run("other", { priority: 20 });
    await gangs.submit("urgent", { workers: 2, priority: 10, ...inOneRack });
    await gangs.reaches("urgent", { reason: "Preempting" });
    assert.match(await gangs.event("quick", "Preempted"), `preempted by ${gangs.ns.name}/urgent`);

    // One node is free now, and is held.
    await gangs.ns.waitFor(
      gpuJobs,
      "quick",
      ({ status }) => !status.placement && status.reason !== "Preempted",
    );
    await gangs.ns.waitFor(pods, "slow-1-0", ({ metadata }) => metadata.deletionTimestamp);
    await gangs.finishTerminating("slow-1-0");
    assert.equal((await gangs.reaches("urgent", { phase: "Running" })).placement.domains, placement.domains);
    await gangs.reaches("quick", { phase: "Pending", attempt: 1 });

    await gangs.ns.delete(gpuJobs, "urgent");
    await gangs.reaches("quick", { phase: "Running", attempt: 2, restarts: 0 });
  },
);

testAlongside(
  "a blocked gang reserves its rack: a job that ends first backfills, and one that might not waits",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:3");
    await queueFor(gangs);
    await gangs.run("running", { maxRuntime: "1h" });
    await gangs.submit("large", { workers: 3, ...inOneRack });
    await gangs.reaches("large", { reason: "Resources" });
    await gangs.submit("endless");
    await gangs.reaches("endless", { reason: "Reserved" });
    await gangs.run("short", { maxRuntime: "10m" });

    // Until the garbage collector comes for a deleted job's pods, their room must still count as on its way.
    await gangs.exit("short-1-0", 0);
    await gangs.ns.delete(gpuJobs, "running");
    await gangs.reaches("large", { phase: "Running" });
    await gangs.reaches("endless", { attempt: 0 });
  },
);

testAlongside("a queue's maximum holds, and raising it lets the job in", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
  await queueFor(gangs, { quotas: [{ max: 4 }] });
  await gangs.run("first");
  await gangs.submit("second");
  await gangs.reaches("second", { reason: "Quota", queue: gangs.ns.name });
  await cluster.kube.patch(gpuQueues, { name: gangs.ns.name }, { spec: { quotas: [{ max: 8 }] } });
  await gangs.reaches("second", { phase: "Running" });
});

testAlongside(
  "a job may use only a queue that covers its namespace, and must name one of several",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
    const { ns } = gangs;
    await queueFor(gangs);
    await gangs.submit("named", { queue: ns.name, suspend: true });
    await gangs.submit("unnamed", { suspend: true });
    const namespaceSelector = { matchLabels: { "kubernetes.io/metadata.name": ns.name } };
    for (const name of [`${ns.name}-a`, `${ns.name}-b`])
      await cluster.kube.create(gpuQueues, { metadata: { name }, spec: { namespaceSelector } });
    await cluster.kube.patch(gpuQueues, { name: ns.name }, { spec: { namespaces: ["elsewhere"] } });
    await eventually(
      async () => (await cluster.kube.get(gpuQueues, { name: ns.name })).status.observedGeneration === 2,
    );
    for (const name of ["named", "unnamed"]) await ns.patch(gpuJobs, name, { spec: { suspend: false } });
    await gangs.reaches("named", { reason: "QueueNotAllowed", attempt: 0 });
    await gangs.reaches("unnamed", { reason: "QueueAmbiguous", message: /set spec\.queue to .*-a or .*-b/ });

    await ns.patch(gpuJobs, "unnamed", { spec: { queue: `${ns.name}-b` } });
    await gangs.reaches("unnamed", { phase: "Running", queue: `${ns.name}-b` });
  },
);

testAlongside(
  "Weka is mounted through a claim, only with the queue's leave and where it is ready, and leaves no volume",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:1", { filesystems: [] });
    const { ns } = gangs;
    const [withWeka] = await gangs.pool.add("gb200:1");
    await queueFor(gangs);
    await gangs.submit("reader", {
      weka: [{ filesystem: "datasets", mountPath: "/data", subPath: "llm", readOnly: true }],
    });
    await gangs.reaches("reader", { reason: "WekaNotAllowed" });
    await cluster.kube.patch(gpuQueues, { name: ns.name }, { spec: { wekaFilesystems: ["datasets"] } });
    assert.equal((await gangs.reaches("reader", { phase: "Running" })).placement.nodes, [withWeka]);

    const [{ spec }] = JSON.parse(await ns.kubectl.run(["get", "pods", "--output=json"])).items;
    const { name, ...mount } = spec.containers[0].volumeMounts[0];
    assert.equal(mount, { mountPath: "/data", subPath: "llm", readOnly: true });
    const { claimName } = spec.volumes.find((volume) => volume.name === name).persistentVolumeClaim;
    const volume = JSON.parse(await ns.kubectl.run(["get", `pv/${claimName}`, "--output=json"]));
    assert.match(volume.spec.hostPath.path, /datasets$/);
    assert.is(volume.spec.persistentVolumeReclaimPolicy, "Retain");

    await ns.patch(gpuJobs, "reader", { spec: { suspend: true } });
    await eventually(async () => !(await cluster.kube.get(persistentVolumes, { name: claimName })));
  },
);

testAlongside("among equal victims, one that no disruption budget guards goes first", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
  await gangs.run("open");
  await gangs.run("guarded");
  await gangs.ns.kubectl.run([
    "create",
    "pdb",
    "guarded",
    "--selector=tutti.dev/job=guarded",
    "--min-available=1",
  ]);
  await gangs.ns.kubectl.run(["wait", "pdb/guarded", "--for=jsonpath={.status.currentHealthy}=1"]);
  await gangs.run("urgent", { priority: 10 });
  await gangs.reaches("open", { preemptions: 1 });
  await gangs.reaches("guarded", { phase: "Running", attempt: 1 });
});

test.run();
