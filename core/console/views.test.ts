import { test } from "uvu";
import * as assert from "uvu/assert";
import { mapNode, summarizeInventory } from "./fleet.ts";
import { listJobs, queueRow } from "./gpujob.ts";
import { LISTED } from "./rows.ts";

const node = {
  name: "n",
  gpu: { model: "H100" },
  ready: true,
  gpus: 7,
  installedGpus: 8,
  domains: {},
  wekaFilesystems: ["data"],
};
const gang = (namespace, name, gpus) => ({ gang: { namespace, name, queue: `${namespace}-queue` }, gpus });
const job = (name, phase, second, priority = 0) => ({
  metadata: { namespace: "a", name, creationTimestamp: `2026-01-01T00:00:0${second}Z` },
  spec: { priority, workers: 1, gpusPerWorker: 1 },
  status: { phase, queue: "research" },
});

test("jobs that the caller may not list are one lump with other pods", () => {
  const usage = {
    node,
    usedGpus: 7,
    gangs: [gang("mine", "x", 2), gang("theirs", "y", 1), gang("theirs", "z", 3)],
  };
  assert.equal(mapNode(usage, undefined, (namespace) => namespace === "mine").shares, [
    { gpus: 2, job: { namespace: "mine", name: "x", queue: "mine-queue" } },
    { gpus: 5 },
  ]);
});

test("faults come from the agent, and without one from what the kubelet withholds", () => {
  const usage = { node, usedGpus: 0, gangs: [] };
  const inventory = {
    gpus: [{ mig: true }, {}, { fault: {} }],
    filesystems: [{ name: "data", state: "Hung" }],
  };
  const summary = ({ faulty, weka }) => [faulty, weka];
  assert.equal(summary(mapNode(usage, summarizeInventory(inventory), () => true)), [[1], { data: "Hung" }]);
  assert.equal(summary(mapNode(usage, undefined, () => true)), [[7], { data: "Ready" }]);
});

test("waiting jobs come first in queue order, and a long list is cut but counted", () => {
  const jobs = [
    job("done", "Succeeded", 9),
    job("late", "Pending", 3),
    job("runs", "Running", 1),
    job("early", "Pending", 2),
    job("urgent", "Pending", 4, 5),
  ];
  const names = (filter) => listJobs(jobs, filter).items.map(({ name }) => name);
  assert.equal(names({}), ["urgent", "early", "late", "runs", "done"]);
  assert.equal(names({ search: " URG" }), ["urgent"]);
  assert.equal(listJobs(jobs, { phase: "Running" }).phases, { Succeeded: 1, Pending: 3, Running: 1 });
  const many = listJobs(Array(LISTED + 1).fill(jobs[0]), {});
  assert.equal([many.items.length, many.total], [LISTED, LISTED + 1]);
});

test("a quota without a model is for each other model of the fleet", () => {
  const quotas = [{ model: "gb200", guaranteed: 8, max: 16 }, { guaranteed: 4 }];
  const usage = { running: 1, pending: 0, models: [{ model: "GB200", usedGpus: 12 }] };
  assert.equal(
    queueRow("q", quotas, usage, [
      ["GB200", 72],
      ["H100", 8],
    ]).models,
    [
      { model: "GB200", guaranteed: 8, max: 16, installed: 72, used: 12 },
      { model: "H100", guaranteed: 4, max: undefined, installed: 8, used: 0 },
    ],
  );
});

test.run();
