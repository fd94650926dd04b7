// The node agent at 8 GPUs and at 1: the proportional set size and CPU time of all its processes, beside Node with gRPC alone.
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { KubeClient } from "../backends/kube/client.ts";
import { table } from "../client/cli/output.ts";
import type { ProfileName } from "../core/gpu/profiles.ts";
import { nodes } from "../crds/kubernetes/node.ts";
import { readInventory } from "../crds/schemas/node-inventory.ts";
import { watchDevices } from "../e2e/agent/support/device-watch.ts";
import { Machine } from "../e2e/agent/support/machine.ts";
import { canMountFuse, mountWeka } from "../e2e/agent/support/weka.ts";
import { until } from "../e2e/support/eventually.ts";
import { scratchDir } from "../e2e/support/scratch.ts";
import { startControlPlane } from "../sandbox/control-plane/control-plane.ts";
import { Server } from "../sandbox/process/server.ts";
import { bundle } from "../scripts/bundle.ts";

const TARGET_MIB = 150;
const PHASE_MS = 12_000;
const SAMPLE_EVERY_MS = 10;
const TICK_MS = 10;

interface Usage {
  medianMib: number;
  peakMib: number;
  cpuMsPerSecond: number;
}

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "utf8");
  } catch {
    return ""; // The process has just ended.
  }
}

function overTree(pid: number, amountOf: (pid: number) => number): number {
  const children = readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
  return children.reduce((sum, child) => sum + overTree(Number(child), amountOf), amountOf(pid));
}

function pssMib(pid: number): number {
  return Number(/^Pss: +(\d+)/m.exec(readProc(`${pid}/smaps_rollup`))?.[1] ?? 0) / 1024;
}

/** With that of the children that have ended. */
function cpuMs(pid: number): number {
  const ticks = readProc(`${pid}/stat`).replace(/.*\) /, "").split(" ").slice(11, 15);
  return TICK_MS * ticks.reduce((sum, each) => sum + Number(each), 0);
}

async function measure(server: Server, durationMs: number): Promise<Usage> {
  const total = (amountOf: (pid: number) => number): number => {
    if (server.pid === undefined) throw new Error(`${server.name} ended:\n${server.tail()}`);
    return overTree(server.pid, amountOf);
  };
  const cpuBefore = total(cpuMs);
  const samples: number[] = [];
  for (const end = performance.now() + durationMs; performance.now() < end; await sleep(SAMPLE_EVERY_MS))
    samples.push(total(pssMib));
  samples.sort((a, b) => a - b);
  return {
    medianMib: samples[samples.length >> 1] ?? 0,
    peakMib: samples.at(-1) ?? 0,
    cpuMsPerSecond: (1000 * (total(cpuMs) - cpuBefore)) / durationMs,
  };
}

// A copy of its own, or every other Node process on this machine would carry a share of the binary's pages.
const dir = scratchDir();
const node = join(dir, "node");
copyFileSync(process.execPath, node);

const grpcAlone = `import { Server, ServerCredentials } from "@grpc/grpc-js";
  import "@grpc/proto-loader";
  new Server().bindAsync("unix://${dir}/baseline.sock", ServerCredentials.createInsecure(), () => console.log("up"));`;
const baseline: Server = new Server({
  name: "baseline",
  command: node,
  args: ["--input-type=module", "--eval", grpcAlone],
  logFile: join(dir, "baseline.log"),
  isReady: () => baseline.tail() === "up",
});
await baseline.start();
const alone = await measure(baseline, 2000);
await baseline.kill();

const [controlPlane, bundled] = await Promise.all([startControlPlane({ dir }), bundle(join(dir, "bundle"))]);
const kube = await KubeClient.connect(controlPlane);
const credentials = { token: controlPlane.token, "ca.crt": controlPlane.authority.pem, namespace: "default" };
const { hostname, port } = new URL(controlPlane.url);
if (!canMountFuse) console.log("Without root there is no Weka mount, and so no process that probes one.");

async function measureAgent(profile: ProfileName): Promise<{ healthy: Usage; faulty: Usage }> {
  const metadata = { name: profile };
  await kube.create(nodes, { metadata });
  const machine = await Machine.create(profile);
  machine.command = [node, bundled.agent];
  if (canMountFuse) {
    const path = join(machine.root, "mnt/weka");
    mkdirSync(path, { recursive: true });
    const { server } = await mountWeka("datasets", path, ["unshare", "--mount"]);
    machine.command.unshift("nsenter", "--mount", "--target", String(server.pid));
  }
  for (const [name, content] of Object.entries(credentials)) machine.write(`account/${name}`, content);
  const agent = await machine.startAgent({
    TUTTI_NODE_NAME: metadata.name,
    TUTTI_SERVICE_ACCOUNT_DIR: join(machine.root, "account"),
    KUBERNETES_SERVICE_HOST: hostname,
    KUBERNETES_SERVICE_PORT: port,
    KUBECONFIG: undefined,
    NODE_COMPILE_CACHE: undefined,
  });
  await watchDevices(machine);
  // The last scrape may find the agent gone.
  const scraping = setInterval(() => machine.metric("tutti_gpu_healthy").catch(() => {}), 200);

  const healthy = await measure(agent, PHASE_MS);
  machine.nvml.raise(0, 79);
  await until("the fault to reach the Node", async () => {
    return readInventory((await kube.get(nodes, metadata))?.metadata.annotations)?.gpus[0]?.fault;
  });
  const faulty = await measure(agent, PHASE_MS);
  clearInterval(scraping);
  await agent.stop();
  return { healthy, faulty };
}

const eight = await measureAgent("h100");
const one = await measureAgent("gh200");
await kube.close();
await controlPlane.stop();

const FIELDS = ["medianMib", "peakMib", "cpuMsPerSecond"] as const;
const figures = (usage: Usage): string[] => FIELDS.map((field) => usage[field].toFixed(0));
const rows = (["healthy", "faulty"] as const).flatMap((phase) => {
  const note = phase === "faulty" ? ", one faulty" : "";
  return [
    [`Agent, 8 GPUs${note}`, ...figures(eight[phase])],
    [`Agent, 1 GPU${note}`, ...figures(one[phase])],
    ["Ratio", ...FIELDS.map((field) => `${(eight[phase][field] / one[phase][field]).toFixed(2)}×`)],
  ];
});
const headings = ["ALL PROCESSES", "MEDIAN PSS MiB", "PEAK PSS MiB", "CPU ms/s"];
console.log(table(headings, [["Node with gRPC alone", ...figures(alone)], ...rows]));
const peak = Math.max(...[eight, one].flatMap(({ healthy, faulty }) => [healthy.peakMib, faulty.peakMib]));
console.log(`\nTarget: at most ${TARGET_MIB} MiB. ${peak <= TARGET_MIB ? "Met." : "Missed."}`);
process.exit(peak <= TARGET_MIB ? 0 : 1);
