import { mkdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isAgentLabel } from "../../core/gpu/labels.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { readInventory } from "../../crds/schemas/node-inventory.ts";
import { pluginSockets } from "../../gpu-device-plugin/kubelet/plugin.ts";
import { Installer } from "../../sandbox/tutti/installer.ts";
import { startTutti } from "../../sandbox/tutti/tutti.ts";
import { equipNode } from "../agent/support/equip.ts";
import { GPU_IS_LOST, RACK_DOMAIN } from "../agent/support/gpus.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { BUSYBOX_IMAGE, kubeletCluster } from "../support/kubelets.ts";
import { agentManifests, IMAGE, loadImage } from "./agent-install.ts";

const cluster = await kubeletCluster();
const { kube, kubeconfig } = cluster;
const [tutti, system, team, machines] = await Promise.all([
  startTutti({ dir: cluster.dir, kubeconfig, backends: 0 }),
  cluster.namespace(),
  cluster.namespace({ "pod-security.kubernetes.io/enforce": "restricted" }),
  Promise.all(cluster.nodes.map(async (node) => ({ node, ...(await equipNode(node, "gb200")) }))),
  loadImage(cluster),
]);
const installer = new Installer(kube);
await installer.create(...agentManifests(system.name));

const machineOf = (pod) => machines.find(({ node }) => node.name === pod.spec.nodeName);
const nodeOf = ({ node }) => kube.get(nodes, { name: node.name });
const labelsOn = async (machine) =>
  Object.fromEntries(
    Object.entries((await nodeOf(machine)).metadata.labels).filter(([key]) => isAgentLabel(key)),
  );
const allocatableBecomes = (machine, gpus) =>
  system.eventually(async () =>
    assert.is((await nodeOf(machine)).status.allocatable["nvidia.com/gpu"], `${gpus}`),
  );
const logOf = (pod) => team.kubectl.run(["logs", pod.metadata.name]);
const agentOn = async ({ node }) => (await system.list(pods)).find((pod) => pod.spec.nodeName === node.name);

async function timesLogged(machine, text) {
  const log = await system.kubectl.run(["logs", (await agentOn(machine)).metadata.name]);
  return log.split(text).length - 1;
}
const registrations = (machine) => timesLogged(machine, "Registered nvidia.com/gpu");

function submit(name, spec, container) {
  const securityContext = {
    runAsNonRoot: true,
    runAsUser: 1000,
    seccompProfile: { type: "RuntimeDefault" },
    allowPrivilegeEscalation: false,
    capabilities: { drop: ["ALL"] },
  };
  const template = { spec: { containers: [{ name: "main", securityContext, ...container }] } };
  return team.create(gpuJobs, { metadata: { name }, spec: { ...spec, template } });
}

const shell = (script) => ({ image: BUSYBOX_IMAGE, command: ["sh", "-c", script] });

/** The workers of one attempt, by rank, each with what it reported of itself and of its peer. */
function gang(attempt) {
  return team.eventually(async () => {
    const workers = await team.list(pods, `tutti.dev/job=pair,tutti.dev/attempt=${attempt}`);
    assert.is(workers.length, 2);
    const reports = await Promise.all(workers.map(async (pod) => ({ pod, ...JSON.parse(await logOf(pod)) })));
    return reports.sort((a, b) => a.own.rank - b.own.rank);
  });
}

test("the agent registers, and the nodes get GPUs, labels and an inventory", async () => {
  for (const machine of machines) {
    await allocatableBecomes(machine, 4);
    await system.eventually(async () =>
      assert.equal(await labelsOn(machine), {
        "tutti.dev/gpu.architecture": "Blackwell",
        "tutti.dev/gpu.coherent-memory": "true",
        "tutti.dev/gpu.memory-mib": "189471",
        "tutti.dev/gpu.model": "GB200",
        "tutti.dev/nvlink-domain": RACK_DOMAIN,
        "weka.tutti.dev/datasets": "ready",
      }),
    );
    const { gpus, filesystems, devicePlugin } = readInventory((await nodeOf(machine)).metadata.annotations);
    assert.equal(devicePlugin, { state: "Serving" });
    assert.equal(
      [gpus.map((gpu) => gpu.uuid), filesystems[0].path],
      [machine.nvml.gpus.map((gpu) => gpu.uuid), machine.wekaPath],
    );
  }
});

test("two workers run as containers, see only their own GPUs, find one another and exchange data", async () => {
  const spec = { workers: 2, gpusPerWorker: 3, maxRestarts: 0, topology: { required: "nvlink-domain" } };
  await submit("pair", spec, { image: IMAGE, command: ["node", "/worker.mjs"] });
  const [first, second] = await gang(1);
  assert.equal([first.peer, second.peer], [second.own, first.own]);
  assert.is.not(first.pod.spec.nodeName, second.pod.spec.nodeName);
  for (const { pod, own } of [first, second]) {
    const agent = await agentOn(machineOf(pod));
    const ip = await system.kubectl.run([
      "get",
      "pod",
      agent.metadata.name,
      "--output=jsonpath={.status.podIP}",
    ]);
    const held = new RegExp(
      `(?<=^tutti_gpu_allocated\\{gpu=")\\d(?=.*holder_pod="${pod.metadata.name}")`,
      "gm",
    );
    assert.is(own.gpus.length, 3);
    await eventually(async () => {
      const metrics = await (await fetch(`http://${ip}:9410/metrics`)).text();
      assert.equal(
        own.gpus.sort(),
        metrics.match(held).map((index) => `nvidia${index}`),
      );
    });
  }
});

test("under restricted Pod Security each worker reads Weka at its own node's path, with the GPU that is left", async () => {
  const queue = { namespaces: [team.name], wekaFilesystems: ["datasets"] };
  await kube.create(gpuQueues, { metadata: { name: team.name }, spec: queue });
  for (const { node, weka } of machines) {
    mkdirSync(join(weka.contents, "llm"));
    writeFileSync(join(weka.contents, "llm/shard"), `from ${node.name}\n`);
    writeFileSync(join(weka.contents, "private"), "not for this job\n");
    symlinkSync("../private", join(weka.contents, "llm/link"));
    symlinkSync("/etc", join(weka.contents, "way-out"));
  }
  const weka = [{ filesystem: "datasets", mountPath: "/data", subPath: "llm", readOnly: true }];
  await submit("reader", { workers: 2, weka }, shell("cat /data/* 2>/dev/null; ls /dev | grep nvidia"));
  await team.waitFor(gpuJobs, "reader", (job) => job.status?.phase === "Succeeded");
  const neighbours = await gang(1);
  for (const pod of await team.list(pods, "tutti.dev/job=reader")) {
    const taken = neighbours.find((worker) => worker.pod.spec.nodeName === pod.spec.nodeName).own.gpus;
    const left = [0, 1, 2, 3].map((index) => `nvidia${index}`).find((gpu) => !taken.includes(gpu));
    assert.is(await logOf(pod), `from ${pod.spec.nodeName}\n${left}\n`);
  }
});

test("a subPath cannot leave the filesystem, by .. or by a symbolic link", async () => {
  const mount = (subPath) => ({ weka: [{ filesystem: "datasets", mountPath: "/data", subPath }] });
  assert.match(await failureOf(submit("dots", mount("llm/../.."), shell("true"))), "must stay inside");
  await submit("link", mount("way-out"), shell("cat /data/passwd"));
  await team.eventually(async () => {
    const [pod] = await team.list(pods, "tutti.dev/job=link");
    assert.match(pod.status.containerStatuses[0].state.waiting.message, "failed to prepare subPath");
  });
  await team.delete(gpuJobs, "link");
});

test("XID 79 moves the gang off its GPU, free of charge, with an event that says why", async () => {
  const [machine] = machines;
  const { own } = (await gang(1)).find(({ pod }) => machineOf(pod) === machine);
  const index = Number(own.gpus[0].at(-1));
  machine.nvml.raise(index, 79);

  const moved = await gang(2);
  // Only now, or a survey might find it lost before the XID is delivered.
  machine.nvml.set(index, { error: GPU_IS_LOST });
  const successor = moved.find((worker) => machineOf(worker.pod) === machine);
  assert.equal([successor.own.gpus.length, successor.own.gpus.includes(`nvidia${index}`)], [3, false]);
  const job = await team.waitFor(gpuJobs, "pair", ({ status }) => status.phase === "Running");
  assert.equal([job.status.attempt, job.status.restarts], [2, 0]);
  const events = (await team.kubectl.run(["events", "--for=gpujob/pair"])).split("\n");
  assert.match(
    events.find((line) => line.includes("XID 79")),
    new RegExp(`(?=.*${machine.node.name}).*GPU ${index}`),
  );
  await allocatableBecomes(machine, 3);
});

test("a restart of one kubelet, and the loss of the other's plugin socket, lose nothing", async () => {
  const [faulty, healthy] = machines;
  const containerIds = "--output=jsonpath={.items[*].status.containerStatuses[*].containerID}";
  const containers = () => team.kubectl.run(["get", "pods", "--selector=tutti.dev/job=pair", containerIds]);
  const before = {
    containers: await containers(),
    registered: await Promise.all(machines.map(registrations)),
  };
  rmSync(pluginSockets(healthy.node.hostPath("/var/lib/kubelet/device-plugins"))[0]);
  await faulty.node.restartKubelet();
  for (const [index, machine] of machines.entries()) {
    await system.eventually(async () => (await registrations(machine)) > before.registered[index]);
  }

  await submit("after", {}, shell("ls /dev | grep -c nvidia"));
  const { status: after } = await team.waitFor(gpuJobs, "after", (job) => job.status?.phase === "Succeeded");
  assert.equal(after.placement.nodes, [healthy.node.name]);
  await allocatableBecomes(faulty, 3);
  const { status } = await team.get(gpuJobs, "pair");
  assert.equal([status.phase, status.attempt, await containers()], ["Running", 2, before.containers]);
});

test("a Node on which nothing changed was written once, and is put right when someone else edits it", async () => {
  const [, machine] = machines;
  assert.is(await timesLogged(machine, "Updated the Node"), 1);
  const truth = await labelsOn(machine);
  const labels = { "tutti.dev/gpu.model": null, "weka.tutti.dev/imagined": "ready" };
  await kube.patch(nodes, { name: machine.node.name }, { metadata: { labels } });
  await system.eventually(async () => assert.equal(await labelsOn(machine), truth));
});

test("a filesystem that hangs loses its label, and a GPU that is reset comes back meanwhile", async () => {
  const [machine] = machines;
  const readiness = async () => (await labelsOn(machine))["weka.tutti.dev/datasets"];
  machine.weka.hang();
  await system.eventually(async () => assert.is(await readiness(), undefined));
  const { gpus } = readInventory((await nodeOf(machine)).metadata.annotations);
  await machine.nvml.reset(gpus.find((gpu) => gpu.fault).index);
  await system.eventually(async () => {
    return readInventory((await nodeOf(machine)).metadata.annotations).gpus.every((gpu) => !gpu.fault);
  });
  machine.weka.recover();
  await system.eventually(async () => assert.is(await readiness(), "ready"));
});

test("nothing is left behind", async () => {
  await team.kubectl.run(["delete", "gpujobs", "--all"]);
  await installer.removeAll();
  await team.eventually(async () =>
    assert.equal([...(await team.list(pods)), ...(await system.list(pods))], []),
  );
  await Promise.all([tutti.uninstall(), ...machines.map((machine) => machine.remove())]);
  for (const machine of machines) {
    const labels = Object.fromEntries(Object.keys(await labelsOn(machine)).map((key) => [key, null]));
    const metadata = { labels, annotations: { "tutti.dev/inventory": null } };
    await kube.patch(nodes, { name: machine.node.name }, { metadata });
  }
});

test.run();
