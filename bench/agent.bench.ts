// The node agent's memory: the proportional set size of all its processes, beside Node with gRPC alone.
import { copyFileSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { KubeClient } from "../backends/kube/client.ts";
import { table } from "../client/cli/output.ts";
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
const PHASE_MS = 20_000;
const SAMPLE_EVERY_MS = 10;
const NODE = { name: "h100-0" };

function readProc(path: string): string {
  try {
    return readFileSync(`/proc/${path}`, "utf8");
  } catch {
    return ""; // The process has just ended.
  }
}

function pssMib(pid: number): number {
  const children = readProc(`${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
  const own = Number(/^Pss: +(\d+)/m.exec(readProc(`${pid}/smaps_rollup`))?.[1] ?? 0) / 1024;
  return children.reduce((sum, child) => sum + pssMib(Number(child)), own);
}

async function measure(name: string, server: Server, durationMs: number): Promise<[string, number, number]> {
  const samples: number[] = [];
  for (const end = performance.now() + durationMs; performance.now() < end; await sleep(SAMPLE_EVERY_MS)) {
    if (server.pid === undefined) throw new Error(`${server.name} ended:\n${server.tail()}`);
    samples.push(pssMib(server.pid));
  }
  samples.sort((a, b) => a - b);
  return [name, Math.round(samples[samples.length >> 1] ?? 0), Math.round(samples.at(-1) ?? 0)];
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
const rows = [await measure("Node with gRPC alone", baseline, 2000)];
await baseline.kill();

const controlPlane = await startControlPlane({ dir });
const kube = await KubeClient.connect(controlPlane);
await kube.create(nodes, { metadata: NODE });

const machine = await Machine.create("h100");
machine.command = [node, (await bundle(join(dir, "bundle"))).agent];
if (canMountFuse) {
  const path = join(machine.root, "mnt/weka");
  mkdirSync(path, { recursive: true });
  const { server } = await mountWeka("datasets", path, ["unshare", "--mount"]);
  machine.command.unshift("nsenter", "--mount", "--target", String(server.pid));
} else console.log("Without root there is no Weka mount, and so no process that probes one.");
const credentials = { token: controlPlane.token, "ca.crt": controlPlane.authority.pem, namespace: "default" };
for (const [name, content] of Object.entries(credentials)) machine.write(`account/${name}`, content);

const { hostname, port } = new URL(controlPlane.url);
const agent = await machine.startAgent({
  TUTTI_NODE_NAME: NODE.name,
  TUTTI_SERVICE_ACCOUNT_DIR: join(machine.root, "account"),
  KUBERNETES_SERVICE_HOST: hostname,
  KUBERNETES_SERVICE_PORT: port,
  KUBECONFIG: undefined,
  NODE_COMPILE_CACHE: undefined,
});
await watchDevices(machine);
const scraping = setInterval(() => void machine.metric("tutti_gpu_healthy"), 200);

rows.push(await measure("Agent, 8 healthy GPUs", agent, PHASE_MS));
machine.nvml.raise(0, 79);
await until("the fault to reach the Node", async () => {
  return readInventory((await kube.get(nodes, NODE))?.metadata.annotations)?.gpus[0]?.fault;
});
rows.push(await measure("Agent, one of them faulty", agent, PHASE_MS));

clearInterval(scraping);
await Promise.all([agent.stop(), kube.close()]);
await controlPlane.stop();
const peak = Math.max(...rows.map(([, , most]) => most));
console.log(table(["PSS, ALL PROCESSES", "MEDIAN MiB", "PEAK MiB"], rows));
console.log(`\nTarget: at most ${TARGET_MIB} MiB. ${peak <= TARGET_MIB ? "Met." : "Missed."}`);
process.exit(peak <= TARGET_MIB ? 0 : 1);
