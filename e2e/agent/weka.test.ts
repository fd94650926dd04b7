import { globSync, mkdirSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { run } from "../../sandbox/process/run.ts";
import { eventually } from "../support/eventually.ts";
import { Machine } from "./support/machine.ts";
import { mountWeka } from "./support/weka.ts";

const CLIENT_FILE = "proc/wekafs/interface";
const client = (frontend) => `GW driver_state: DRIVER_ACCEPTING\nContainer=client FE 0: ${frontend}\n`;

async function setUp() {
  const machine = await Machine.create("gh200");
  const at = (name) => join(machine.root, "mnt", name);
  for (const name of ["data sets", "scratch"]) mkdirSync(at(name), { recursive: true });
  const datasets = await mountWeka("datasets", at("data sets"), ["unshare", "--mount"]);
  const enter = ["nsenter", "--mount", "--target", String(datasets.server.pid)];
  const scratch = await mountWeka("scratch", at("scratch"), enter);
  machine.command.unshift(...enter);
  machine.write(CLIENT_FILE, client("Connected frontend pid 7"));
  return { machine, datasets, scratch, agent: await machine.startAgent({ TUTTI_WEKA_TIMEOUT: "500ms" }) };
}

const { machine, datasets, scratch, agent } = await setUp();
const ready = async () =>
  (await machine.metric("tutti_weka_ready"))
    .filter(({ value }) => value === "1")
    .map((sample) => sample.filesystem);
const readyBecome = (...expected) => eventually(async () => assert.equal(await ready(), expected));

/** The agent's threads that wait for a FUSE daemon. */
function waitingThreads() {
  const children = readFileSync(`/proc/${agent.pid}/task/${agent.pid}/children`, "utf8").match(/\d+/g) ?? [];
  return [agent.pid, ...children]
    .flatMap((pid) => globSync(`/proc/${pid}/task/*/stat`))
    .filter((file) => /^\d+ \(.*\) D /.test(readFileSync(file, "utf8")));
}

test("mounts are found with their paths on the host, and labelled", async () => {
  const { labels, filesystems } = await machine.inspect();
  assert.equal(filesystems, [
    { name: "datasets", path: "/mnt/data sets", state: "Ready", readOnly: false },
    { name: "scratch", path: "/mnt/scratch", state: "Ready", readOnly: false },
  ]);
  assert.equal([labels["weka.tutti.dev/datasets"], labels["weka.tutti.dev/scratch"]], ["ready", "ready"]);
});

test("a mount that really hangs gets one probe, stalls nothing, and is ready again when it answers", async () => {
  datasets.hang();
  await readyBecome("scratch");
  const stuck = await eventually(() => waitingThreads().length === 1 && waitingThreads());

  machine.nvml.raise(0, 79);
  await eventually(async () => assert.is((await machine.metric("tutti_gpu_healthy"))[0].value, "0"));
  machine.write(CLIENT_FILE, client("Frontend is not connected"));
  await readyBecome();
  machine.write(CLIENT_FILE, client("Connected frontend pid 7"));
  await readyBecome("scratch");
  await eventually(() => assert.equal(waitingThreads(), stuck));

  const { labels, filesystems } = await machine.inspect({ TUTTI_WEKA_TIMEOUT: "500ms" });
  assert.equal([filesystems[0].state, labels["weka.tutti.dev/datasets"]], ["Hung", undefined]);
  datasets.recover();
  await readyBecome("datasets", "scratch");
});

test("so it is with the client's own file in /proc", async () => {
  const path = join(machine.root, CLIENT_FILE);
  rmSync(path);
  await run("mkfifo", [path]);
  await readyBecome();
  await eventually(() => assert.match(agent.tail(), "/proc/wekafs/interface does not answer"));
  rmSync(path);
  await readyBecome("datasets", "scratch");
});

test("a mount whose client has died is not ready", async () => {
  await scratch.server.kill();
  await readyBecome("datasets");
  await eventually(() => assert.match(agent.tail(), /Weka filesystem scratch: ENOTCONN/));
});

test.run();
