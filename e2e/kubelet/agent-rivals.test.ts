// One node's life beside other device plugins, in order. The agent runs as a process, so that it restarts quickly.
import { once } from "node:events";
import { linkSync, readFileSync, renameSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isAgentLabel } from "../../core/gpu/labels.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { readInventory } from "../../crds/schemas/node-inventory.ts";
import { pluginSockets } from "../../gpu-device-plugin/kubelet/plugin.ts";
import { Machine } from "../agent/support/machine.ts";
import { gpuPod, kubeletDirOf, OtherPlugin, whatAPodGets } from "../agent/support/other-plugin.ts";
import { eventually } from "../support/eventually.ts";
import { kubeletCluster } from "../support/kubelets.ts";

const cluster = await kubeletCluster();
const { kube } = cluster;
const [node] = cluster.nodes;
const [team, machine] = await Promise.all([cluster.namespace(), Machine.create("gb200")]);
const uuids = machine.nvml.gpus.map((gpu) => gpu.uuid);
for (const index of uuids.keys()) machine.nvml.set(index, { minor: 3 - index });
const kubeletDir = kubeletDirOf(node);
const folder = join(kubeletDir, "device-plugins");

// Each offers a different number, so that the Node shows whose list the kubelet has.
const gke = new OtherPlugin(node, "nvidiaGPU-1767225600.sock", ["nvidia0", "nvidia1"]);
const nvidia = new OtherPlugin(node, "nvidia-gpu.sock", uuids.slice(0, 3));
const stranger = new OtherPlugin(node, "acme.sock", uuids.slice(0, 1));
const network = new OtherPlugin(node, "rdma.sock", ["0", "1"], "example.com/rdma");

let agent = null;
async function startAgent(env = {}) {
  await agent?.stop();
  agent = await machine.startAgent({
    KUBECONFIG: cluster.kubeconfig,
    TUTTI_NODE_NAME: node.name,
    TUTTI_KUBELET_DIR: kubeletDir,
    TUTTI_DEVICE_PLUGIN_DIR: folder,
    ...env,
  });
}

const theNode = () => kube.get(nodes, { name: node.name });
const inventory = async () => readInventory((await theNode()).metadata.annotations);
const label = (labels) => kube.patch(nodes, { name: node.name }, { metadata: { labels } });
const timesLogged = (text) => readFileSync(join(machine.root, "agent.log"), "utf8").split(text).length - 1;
const registrations = () => timesLogged("Registered nvidia.com/gpu");
const gpusBecome = (count) =>
  team.eventually(async () => assert.is((await theNode()).status.allocatable["nvidia.com/gpu"], `${count}`));
const statusBecomes = (pattern) =>
  eventually(async () => assert.match(Object.values((await inventory()).devicePlugin).join(": "), pattern));

async function assertServedBy(plugin) {
  await statusBecomes(/^Yielded: .* hands out the GPUs/);
  await gpusBecome(plugin.ids.length);
  assert.ok(plugin.ids.includes((await whatAPodGets(team, node)).OTHER_PLUGIN_DEVICES));
  assert.equal(pluginSockets(folder), []);
}

/** Leaves the socket behind, as a process that is killed does. */
function kill(plugin, socket) {
  linkSync(join(folder, socket), join(folder, "kept"));
  plugin.stop();
  renameSync(join(folder, "kept"), join(folder, socket));
}

test("a plugin that was there first is left alone, whatever its socket is called", async () => {
  await Promise.all([stranger.start(), network.start()]);
  await gpusBecome(1);
  await startAgent();
  await statusBecomes("Yielded: another provider of nvidia.com/gpu");
  assert.equal([registrations(), stranger.watches.ever], [0, 1]);
});

test("a plugin that restarts with the kubelet and the agent is waited for", async () => {
  stranger.stop();
  network.stop();
  await agent.stop();
  await node.restartKubelet();
  machine.reboot();
  await startAgent();
  await statusBecomes("Yielded: waiting up to 5m");
  await Promise.all([gke.start(), network.start()]);
  await statusBecomes("Yielded: nvidiaGPU-1767225600.sock");
  await gpusBecome(2);
  assert.equal([registrations(), gke.watches.ever], [0, 1]);
});

test("a fault names the pod that holds a GPU by GKE's id, and no GPU is offered while one does", async () => {
  await team.create(pods, gpuPod("holder", node, "echo $OTHER_PLUGIN_DEVICES; sleep 3600"));
  const minor = await team.eventually(
    async () => (await team.kubectl.run(["logs", "holder"])).match(/nvidia(\d)/)[1],
  );
  machine.nvml.set(3 - minor, { eccErrors: 1 });
  await eventually(async () => assert.is((await inventory()).gpus[3 - minor].fault.pod.name, "holder"));
  await machine.nvml.reset(3 - minor);

  kill(gke, "nvidiaGPU-1767225600.sock");
  await gpusBecome(0);
  await startAgent({ TUTTI_TAKEOVER_DELAY: "500ms" });
  await statusBecomes("Yielded: another provider");
  assert.is(registrations(), 0);
});

test("during a driver upgrade the agent lets go of every GPU, and does not take the paused plugin's place", async () => {
  await label({ "nvidia.com/gpu.deploy.device-plugin": "paused-for-driver-upgrade" });
  await eventually(async () =>
    assert.match((await inventory()).driver.pausedBy, "paused-for-driver-upgrade"),
  );
  await team.kubectl.run(["delete", "pod", "holder"]);
  await statusBecomes("Yielded: waiting up to 500ms");
  await Promise.all(uuids.map((_, index) => machine.nvml.reset(index)));
  // Restarts take longer than the delay, and must not open the driver either.
  await agent.restart();
  await agent.restart();
  assert.equal([registrations(), (await inventory()).driver.version], [0, undefined]);
});

test("once a plugin is gone for good the agent serves, in spite of its stale socket", async () => {
  await label({ "nvidia.com/gpu.deploy.device-plugin": null });
  await statusBecomes("Serving");
  await gpusBecome(4);
  assert.ok(uuids.includes((await whatAPodGets(team, node)).NVIDIA_VISIBLE_DEVICES));
  rmSync(join(folder, "nvidiaGPU-1767225600.sock"));
});

test("the inventory says whether containers get an IMEX channel", async () => {
  assert.is((await inventory()).imexChannel, false);
  machine.write("dev/nvidia-caps-imex-channels/channel0", "");
  await eventually(async () => assert.is((await inventory()).imexChannel, true));
});

test("a late plugin gets the kubelet, even with the agent's own device ids and a socket of any name", async () => {
  const asked = network.watches.ever;
  await stranger.start();
  await assertServedBy(stranger);
  assert.equal([timesLogged("over to acme.sock"), network.watches.ever], [1, asked]);
  stranger.stop();
  await statusBecomes("Serving");
});

test("it yields to NVIDIA's DRA driver for GPUs, but not to the one for ComputeDomains", async () => {
  const listen = async (driver) => {
    const server = createServer((socket) => socket.destroy());
    await once(server.listen(join(kubeletDir, "plugins_registry", `${driver}-reg.sock`)), "listening");
    return server;
  };
  const domains = await listen("compute-domain.nvidia.com");
  await agent.restart();
  await gpusBecome(4);
  const gpus = await listen("gpu.nvidia.com");
  await statusBecomes("Yielded: gpu.nvidia.com-reg.sock");
  await gpusBecome(0);
  for (const server of [domains, gpus]) server.close();
});

test("an upgrade from the release that displaced a plugin gives that plugin the kubelet back", async () => {
  await agent.stop();
  await nvidia.start();
  await gpusBecome(3);
  await startAgent({ TUTTI_DEVICE_PLUGIN: "true" });
  await gpusBecome(4);
  assert.equal((await inventory()).rivalPlugins, ["nvidia-gpu.sock"]);
  await agent.stop();
  rmSync(join(machine.root, "state/device-plugin.json"));
  await startAgent();
  await assertServedBy(nvidia);
});

test("a plugin that was handed the kubelet can restart under its own name", async () => {
  const before = registrations();
  nvidia.stop();
  await gpusBecome(0);
  await nvidia.start();
  await gpusBecome(3);
  assert.is(registrations(), before);
});

test("an upgrade from the release that served alone goes on serving at once", async () => {
  await agent.stop();
  nvidia.stop();
  rmSync(join(machine.root, "state/device-plugin.json"));
  await startAgent();
  assert.equal((await inventory()).devicePlugin, { state: "Serving" });
  await gpusBecome(4);
});

test("nothing is left behind", async () => {
  await agent.stop();
  network.stop();
  await team.kubectl.run(["delete", "pods", "--all"]);
  const keys = Object.keys((await theNode()).metadata.labels).filter(isAgentLabel);
  const metadata = {
    labels: Object.fromEntries(keys.map((key) => [key, null])),
    annotations: { "tutti.dev/inventory": null },
  };
  await kube.patch(nodes, { name: node.name }, { metadata });
  await gpusBecome(0);
});

test.run();
