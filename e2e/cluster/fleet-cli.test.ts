import { test } from "uvu";
import * as assert from "uvu/assert";
import { nodes } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { INVENTORY_ANNOTATION, readInventory } from "../../crds/schemas/node-inventory.ts";
import { sharedCluster } from "../support/cluster.ts";

const cluster = await sharedCluster();
const [namespace, pool] = await Promise.all([cluster.namespace(), cluster.nodes("gb200:2,h100:1")]);
const [ailing, busy, newer] = pool.names;

const annotate = (name, inventory) =>
  cluster.kube.patch(
    nodes,
    { name },
    { metadata: { annotations: { [INVENTORY_ANNOTATION]: JSON.stringify(inventory) } } },
  );
const inventory = readInventory((await cluster.kube.get(nodes, { name: ailing })).metadata.annotations);
const pod = { namespace: "team", name: "train-0" };
inventory.gpus[2].fault = { reason: "Xid", xid: 79, message: "XID 79", since: "2020-01-01T00:00:00Z", pod };
inventory.filesystems[0].state = "Hung";
await annotate(ailing, inventory);
await annotate(newer, { version: 2 });
const containers = [{ name: "main", image: "none", resources: { limits: { "nvidia.com/gpu": 3 } } }];
await namespace.create(pods, {
  metadata: { name: "user" },
  spec: { nodeName: busy, containers, ...pool.scheduling },
});

async function rows(...args) {
  const { code, stdout, stderr } = await cluster.cli(args);
  assert.is(code, 0, stderr);
  return {
    stderr,
    cells: stdout
      .trimEnd()
      .split("\n")
      .slice(1)
      .map((line) => line.split(/ {3,}/)),
  };
}

test("node ls counts free, used and faulty GPUs, and one unreadable inventory spoils nothing", async () => {
  const { cells, stderr } = await rows("node", "ls", ...pool.names);
  const rack = `${pool.prefix}rack-0`;
  assert.equal(cells, [
    [ailing, "Ready", "GB200", "185Gi", "4", "3", "0", "1", rack, "datasets", "GPU 2: XID 79 (and 2 more)"],
    [busy, "Ready", "GB200", "185Gi", "4", "1", "3", "0", rack, "datasets", "-"],
    [newer, "Ready", "H100", "79Gi", "8", "8", "0", "0", "-", "datasets", "-"],
  ]);
  assert.match(stderr, `warning: node ${newer}: the annotation tutti.dev/inventory has format 2`);
});

test("gpu ls shows a fault and who holds the GPU", async () => {
  const [{ cells }, { stdout }] = await Promise.all([
    rows("gpu", "ls", "--faulty", ailing, busy),
    cluster.cli(["gpu", "ls", ailing, "-o", "json"]),
  ]);
  assert.equal(
    cells.map((row) => row.slice(0, -1)),
    [[ailing, "2", inventory.gpus[2].uuid, "GB200", "185Gi", "18/18", "1"]],
  );
  assert.match(cells[0].at(-1), /^Faulty for \d+d, held by team\/train-0: XID 79$/);
  assert.equal(
    JSON.parse(stdout),
    inventory.gpus.map((gpu) => ({ node: ailing, ...gpu })),
  );
});

test("storage ls says where a filesystem is not ready", async () => {
  const { cells } = await rows("storage", "ls", "-l", `tutti.dev/nvlink-domain=${pool.prefix}rack-0`);
  assert.equal(cells, [["datasets", "1/2", "/mnt/weka/datasets", `${ailing} (Hung)`]]);
});

test("a node that does not exist is an error", async () => {
  const { code, stderr } = await cluster.cli(["node", "ls", "nowhere"]);
  assert.equal([code, stderr], [1, 'error: there is no node "nowhere"\n']);
});

test("the doctor does not pass an installation of which it may see nothing", async () => {
  const { kubeconfig } = await namespace.serviceAccount([{ resources: ["tasks"], verbs: ["get"] }]);
  const { code, stderr } = await cluster.cli(["doctor"], { env: { KUBECONFIG: kubeconfig } });
  assert.is(code, 1);
  assert.match(stderr, /^error: your rights allow none of the checks: .*\n$/);
});

test.run();
