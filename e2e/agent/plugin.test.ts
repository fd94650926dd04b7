import { readFileSync, rmSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { eventually, failureOf } from "../support/eventually.ts";
import { callPlugin, watchDevices } from "./support/device-watch.ts";
import { GPU_IS_LOST } from "./support/gpus.ts";
import { Machine } from "./support/machine.ts";

const machine = await Machine.create("gb200");
const { nvml } = machine;
const uuids = nvml.gpus.map((gpu) => gpu.uuid);
nvml.setDriver({ error: 9 });
const agent = await machine.startAgent({ TUTTI_NVML_TIMEOUT: "1s", TUTTI_IGNORE_XIDS: "119" });

const call = (name, request) => callPlugin(machine, name, request);
const allocate = async (...ids) => (await call("Allocate", { containers: [{ ids }] })).containers[0];
const faults = async () =>
  (await machine.metric("tutti_gpu_fault")).map(({ gpu, reason }) => `${gpu} ${reason}`);
const faultsBecome = (...expected) => eventually(async () => assert.equal(await faults(), expected));

/** `becomes` takes a letter for each GPU: H for healthy, U for unhealthy. */
async function watch() {
  const lists = await watchDevices(machine);
  const health = () =>
    lists
      .at(-1)
      .map((device) => device.health[0])
      .join("");
  return { lists, becomes: (expected) => eventually(() => assert.is(health(), expected)) };
}

test("it waits for a driver that is not loaded yet, then offers each GPU with its NUMA node", async () => {
  await eventually(() => assert.match(agent.tail(), "the NVIDIA driver is not loaded"));
  assert.is(machine.socket, undefined);
  nvml.setDriver({ error: 0 });
  const { lists } = await watch();
  assert.equal(
    lists[0],
    nvml.gpus.map((gpu) => ({
      id: gpu.uuid,
      health: "Healthy",
      topology: { nodes: [{ id: gpu.numaNode }] },
    })),
  );
});

test("metrics describe each GPU", async () => {
  const expected = {
    healthy: 1,
    utilization_ratio: 0.5,
    memory_used_bytes: 512 * 2 ** 20,
    memory_total_bytes: 189_471 * 2 ** 20,
    temperature_celsius: 41,
    power_watts: 142.5,
    energy_joules_total: 9e6,
    ecc_uncorrected_total: 0,
    nvlinks_active: 18,
  };
  for (const [name, value] of Object.entries(expected)) {
    const samples = await machine.metric(`tutti_gpu_${name}`);
    assert.equal(samples[3], { gpu: "3", uuid: uuids[3], model: "GB200", value: String(value) }, name);
  }
});

test("it prefers the same NUMA node, and a direct NVLink even more", async () => {
  const request = { containers: [{ available: uuids, mustInclude: [uuids[3]], size: 2 }] };
  const preferred = async () => (await call("GetPreferredAllocation", request)).containers[0].ids;
  assert.equal(await preferred(), [uuids[3], uuids[2]]);
  nvml.set(0, { bridgedTo: 3 });
  nvml.set(3, { bridgedTo: 0 });
  await eventually(async () => assert.equal(await preferred(), [uuids[3], uuids[0]]));
});

test("it injects by variable until a CDI specification names the GPUs, with the IMEX channel once there is one", async () => {
  assert.equal((await allocate(uuids[2], uuids[1])).envs, {
    NVIDIA_VISIBLE_DEVICES: `${uuids[1]},${uuids[2]}`,
  });
  const channel = "/dev/nvidia-caps-imex-channels/channel0";
  machine.write(channel, "");
  assert.equal((await allocate(uuids[0])).envs, {
    NVIDIA_VISIBLE_DEVICES: uuids[0],
    NVIDIA_IMEX_CHANNELS: "0",
  });
  machine.write("run/cdi/nvidia.yaml", `kind: nvidia.com/gpu\ndevices:\n- name: ${uuids[0]}\n`);
  assert.equal(await allocate(uuids[0]), {
    envs: { NVIDIA_VISIBLE_DEVICES: "void" },
    devices: [{ containerPath: channel, hostPath: channel, permissions: "rw" }],
    cdiDevices: [{ name: `nvidia.com/gpu=${uuids[0]}` }],
  });
  assert.match(await failureOf(allocate("all")), "this node offers no GPU all");
});

test("a lost socket is made again under a new name, and its old watcher is hung up on", async () => {
  const lost = machine.socket;
  const watchers = async () => (await machine.metric("tutti_agent_kubelet_connected"))[0].value;
  assert.is(await watchers(), "1");
  rmSync(lost);
  await eventually(async () => (await watchers()) === "0" && machine.socket !== undefined);
  assert.is.not(machine.socket, lost);
});

test("a GPU in MIG mode is not offered", async () => {
  const devices = await watch();
  nvml.set(0, { mig: 1 });
  await devices.becomes("HHH");
  nvml.set(0, { mig: 0 });
  await devices.becomes("HHHH");
});

test("an application's XID, or one that is set to be ignored, is counted and harms nothing", async () => {
  for (const xid of [13, 43, 145, 119]) nvml.raise(1, xid);
  await eventually(async () => assert.is((await machine.metric("tutti_gpu_xid_errors_total")).length, 4));
  assert.equal(await faults(), []);
});

test("a fault spares its neighbours, outlives the agent, and ends when the GPU is reset", async () => {
  const devices = await watch();
  nvml.raise(2, 109);
  await devices.becomes("HHUH");
  assert.is(devices.lists.length, 2);
  await agent.restart();
  const afterRestart = await watch();
  assert.is(afterRestart.lists[0][2].health, "Unhealthy");
  assert.is((await machine.inspect()).gpus[2].fault.xid, 109);
  await nvml.reset(2);
  await afterRestart.becomes("HHHH");
});

test("a GPU that falls off the bus keeps its identity until a reboot brings it back", async () => {
  nvml.raise(0, 79);
  nvml.raise(1, "ecc");
  await faultsBecome("0 Xid", "1 UncorrectableEcc");
  nvml.set(0, { error: GPU_IS_LOST });
  nvml.set(3, { error: GPU_IS_LOST });
  await faultsBecome("0 Xid", "1 UncorrectableEcc", "3 GpuLost");
  await agent.stop();
  nvml.set("all", { error: 0 });
  machine.reboot();
  await agent.start();
  assert.equal(await faults(), []);
});

test("a GPU that hangs or crashes the driver is set aside, and its neighbours are still watched", async () => {
  const devices = await watch();
  nvml.set(0, { crash: 1 });
  nvml.set(1, { hang: 1 });
  await faultsBecome("0 GpuUnresponsive", "1 GpuUnresponsive");
  assert.is((await allocate(uuids[3])).envs.NVIDIA_VISIBLE_DEVICES, uuids[3]);
  nvml.raise(2, 48);
  await devices.becomes("UUUH");
  nvml.set("all", { crash: 0, hang: 0 });
  await nvml.reset(2);
  await devices.becomes("HHHH");
});

test("while the whole driver hangs no GPU is offered, and none is blamed", async () => {
  const devices = await watch();
  nvml.setDriver({ hang: 1 });
  await devices.becomes("UUUU");
  assert.equal(await faults(), []);
  nvml.setDriver({ hang: 0 });
  await devices.becomes("HHHH");
});

test("a GPU that has not registered with its fabric is withheld, with no fault", async () => {
  const devices = await watch();
  nvml.set(0, { fabricState: 1 });
  nvml.set(1, { fabricState: 2 });
  await devices.becomes("UUHH");
  assert.equal(await faults(), []);
  nvml.set("all", { fabricState: 3 });
  await devices.becomes("HHHH");
});

test("a GPU that a container would start without is withheld, and the log says what to do", async () => {
  const devices = await watch();
  machine.write("etc/containerd/config.toml", "version = 3");
  await devices.becomes("HUUU");
  assert.match(await failureOf(allocate(uuids[1])), "nvidia-ctk cdi generate");

  machine.write("etc/containerd/config.toml", "version = 2");
  await devices.becomes("UUUU");
  await eventually(() => assert.match(agent.tail(), /No GPU is offered: .*enable_cdi = true/));
});

test("the GPU Operator's own specifications are not enough to register, but --injection env is", async () => {
  await agent.stop();
  machine.write("etc/containerd/config.toml", "version = 3");
  for (const [file, vendor] of [
    ["nvidia.yaml", "management"],
    ["plugin.json", "k8s.device-plugin"],
  ]) {
    machine.write(
      `run/cdi/${file}`,
      JSON.stringify({ kind: `${vendor}.nvidia.com/gpu`, devices: uuids.map((name) => ({ name })) }),
    );
  }
  await agent.start();
  assert.is(machine.socket, undefined);
  assert.match(agent.tail(), /No GPU is offered: .*nvidia-ctk cdi generate.*keep NVIDIA's device plugin/);
  await agent.stop();
  const told = await machine.startAgent({ TUTTI_INJECTION: "env" });
  assert.is((await allocate(uuids[1])).envs.NVIDIA_VISIBLE_DEVICES, uuids[1]);
  await told.stop();
});

test("told to serve, it does so beside a second device plugin, and warns", async () => {
  const rival = createServer().listen(join(machine.root, "kubelet/device-plugins/nvidia-gpu.sock"));
  const forced = await machine.startAgent({ TUTTI_DEVICE_PLUGIN: "true", TUTTI_INJECTION: "env" });
  assert.match(forced.tail(), "Another GPU device plugin runs here (nvidia-gpu.sock)");
  await (await watch()).becomes("HHHH");
  await forced.stop();
  rival.close();
});

test("with the plugin off there is no socket, and health is still watched", async () => {
  assert.is(machine.socket, undefined);
  const watcher = await machine.startAgent({ TUTTI_DEVICE_PLUGIN: "false", TUTTI_INJECTION: "env" });
  nvml.raise(3, 79);
  await faultsBecome("3 Xid");
  assert.is(machine.socket, undefined);
  await watcher.stop();
});

test("a newer agent's state is refused, and left as it is", async () => {
  const path = "state/gpu-health.json";
  const newer = readFileSync(join(machine.root, path), "utf8").replace('"version":1', '"version":2');
  machine.write(path, newer);
  const { code, stderr } = await machine.tryAgent(["inspect"]);
  assert.is(code, 1);
  assert.match(stderr, "its format, 2, is that of a newer agent");
  assert.is(readFileSync(join(machine.root, path), "utf8"), newer);
});

test.run();
