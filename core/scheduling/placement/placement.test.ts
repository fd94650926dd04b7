import { test } from "uvu";
import * as assert from "uvu/assert";
import {
  Cluster,
  demand,
  gang,
  gb200,
  IN_ONE_RACK,
  nodesFrom,
  queue,
  running,
  several,
} from "../fixtures.ts";

const h100 = (index) =>
  gb200(index, {
    name: `h100-${index}`,
    gpus: 8,
    installedGpus: 8,
    domains: {},
    gpu: { model: "H100", architecture: "hopper", memoryMib: 81_559, coherentMemory: false },
  });

test("small jobs pack into one node and one rack", () => {
  const cluster = new Cluster(36);
  cluster.submit(
    running("first", 20, 1, { demand: demand(1) }),
    ...several(4, "small", 1, { demand: demand(1) }),
  );
  assert.equal(
    [0, 1, 2, 3].flatMap((n) => cluster.nodesOf(`small-${n}`)),
    ["gb200-20", "gb200-20", "gb200-20", "gb200-18"],
  );
  const [whole] = cluster.submit(gang("whole", 18, IN_ONE_RACK));
  assert.equal([whole.nodes, whole.domains, whole.model], [nodesFrom(0, 18), ["rack-0"], "GB200"]);
});

test("a gang too large for a rack stays in one block, in order", () => {
  const cluster = new Cluster(18 * 8);
  const [wide] = cluster.submit(running("other", 0, 40), gang("wide", 36));
  assert.equal([wide.nodes, wide.domains], [nodesFrom(72, 36), ["rack-4", "rack-5"]]);
});

test("segments never straddle racks", () => {
  const cluster = new Cluster(36);
  const [placed] = cluster.submit(gang("segmented", 32, { topology: { segmentSize: 4 } }));
  assert.equal(placed.nodes, [...nodesFrom(0, 16), ...nodesFrom(18, 16)]);
  cluster.submit(gang("more", 4, { topology: { segmentSize: 4 } }));
  assert.is(
    cluster.waits.get("more").message,
    "needs 4 nodes in segments of 4; the GB200 pool has 0 (32 busy); it has reserved room",
  );
});

test("filters choose the model, and a job without any takes the smallest GPUs", () => {
  const cluster = new Cluster(18);
  for (const index of [0, 1]) cluster.scheduler.setNode(h100(index));
  const filters = [
    {},
    { architectures: ["Hopper"] },
    { models: ["gb200"] },
    { minMemoryMib: 100_000 },
    { coherentMemory: true },
    { coherentMemory: false },
  ];
  const models = filters.map((gpu, n) => cluster.submit(gang(`job-${n}`, 1, { gpu }))[0].model);
  assert.equal(models, ["H100", "H100", "GB200", "GB200", "GB200", "H100"]);
});

test("a restart keeps each rank's node, and replaces a lost one from the same rack", () => {
  const cluster = new Cluster(36);
  const previousNodes = ["gb200-25", "gb200-21", "gb200-30"];
  assert.equal(cluster.submit(gang("again", 3, { previousNodes }))[0].nodes, previousNodes);
  cluster.scheduler.removeNode("gb200-21");
  assert.equal(cluster.submit(gang("again", 3, { previousNodes }))[0].nodes, [
    "gb200-25",
    "gb200-18",
    "gb200-30",
  ]);
});

test("a node that turned a pod away is used only when nothing else will do", () => {
  const cluster = new Cluster(2);
  const avoiding = { constraints: { avoidNodes: ["gb200-0"] }, previousNodes: ["gb200-0"] };
  assert.equal(
    cluster.submit(...several(2, "avoiding", 1, avoiding)).map(({ nodes }) => nodes),
    [["gb200-1"], ["gb200-0"]],
  );
});

test("selectors, affinity, volumes and taints narrow the nodes", () => {
  const term = (key, operator, ...values) => [{ matchExpressions: [{ key, operator, values }] }];
  const cases = [
    [{ nodeSelector: { tier: "2" } }, "gb200-2"],
    [{ nodeAffinity: term("tier", "Gt", "1") }, "gb200-2"],
    [{ nodeAffinity: term("tier", "NotIn", "0") }, "gb200-1"],
    [
      { nodeAffinity: [{ matchFields: [{ key: "metadata.name", operator: "In", values: ["gb200-1"] }] }] },
      "gb200-1",
    ],
    [{ nodeAffinity: term("constructor", "Exists") }, undefined],
    [{ nodeAffinity: [{}] }, undefined],
    [
      {
        reaches: [term("tier", "In", "1", "2"), term("tier", "Lt", "2")].map((terms) => ({
          of: "a volume",
          terms,
        })),
      },
      "gb200-1",
    ],
    [{ nodeSelector: { tier: "3" } }, undefined],
    [{ nodeSelector: { tier: "3" }, tolerations: [{ key: "team", value: "b" }] }, undefined],
    [{ nodeSelector: { tier: "3" }, tolerations: [{ key: "team", value: "a" }] }, "gb200-3"],
  ];
  for (const [constraints, expected] of cases) {
    const cluster = new Cluster(0);
    for (const index of [0, 1, 2, 3]) {
      const taints = [{ key: "team", value: "a", effect: index === 3 ? "NoExecute" : "PreferNoSchedule" }];
      cluster.scheduler.setNode(gb200(index, { labels: { tier: `${index}` }, taints }));
    }
    cluster.submit(gang("job", 1, { constraints }));
    assert.is(cluster.nodesOf("job")[0], expected, JSON.stringify(constraints));
  }
});

test("a node without a pod slot is not used, and two jobs never get the same last slot", () => {
  const cluster = new Cluster(0);
  for (const index of [0, 1]) {
    cluster.scheduler.setNode(gb200(index, { resources: { pods: 1 + index } }));
    cluster.scheduler.setOccupant(`daemon-${index}`, { node: `gb200-${index}`, demand: demand(0) });
  }
  cluster.submit(...several(2, "job", 1, { demand: demand(1) }));
  assert.equal(cluster.nodesOf("job-0"), ["gb200-1"]);
  assert.match(cluster.waits.get("job-1").message, "has room for 0 (2 without a pod slot)");
});

test("the end of someone else's pod calls for a pass, which starts the waiting job", () => {
  const cluster = new Cluster(1);
  cluster.scheduler.setOccupant("theirs", { node: "gb200-0", demand: demand(1), leaving: true });
  cluster.submit(gang("job", 1));
  assert.equal([cluster.phaseOf("job"), cluster.scheduler.needsPass], ["waiting", false]);
  cluster.scheduler.removeOccupant("theirs");
  assert.ok(cluster.scheduler.needsPass);
  assert.is(cluster.pass()[0].type, "place");
});

test("telling the scheduler what it knows, or of nodes without GPUs, calls for no pass", () => {
  const { scheduler } = new Cluster(1);
  scheduler.setGang(gang("job", 2));
  Array.from(scheduler.pass(0));
  scheduler.setNode(gb200(0));
  scheduler.setGang(gang("job", 2));
  scheduler.setQueues([]);
  scheduler.setNode(gb200(1, { gpu: undefined }));
  scheduler.setOccupant("web", { node: "gb200-1", demand: demand(0) });
  assert.not.ok(scheduler.needsPass);
});

test("a gang keeps its allocation on a node that vanishes and comes back smaller", () => {
  const cluster = new Cluster(1);
  cluster.submit(running("old", 0, 1, { demand: demand(3) }));
  cluster.scheduler.removeNode("gb200-0");
  cluster.scheduler.setNode(gb200(0, { gpus: 2 }));
  cluster.submit(gang("new", 1, { demand: demand(1) }));
  assert.is(cluster.phaseOf("new"), "waiting");
  assert.is(cluster.scheduler.nodeUsage()[0].usedGpus, 3);
  assert.is(cluster.finish("old")[0].type, "place");
});

test("a waiting job is told what is in the way, in numbers", () => {
  const cluster = new Cluster(18, [queue("default", { wekaFilesystems: ["datasets"] })]);
  cluster.scheduler.setNode(gb200(2, { cordoned: true }));
  cluster.scheduler.setNode(gb200(3, { wekaFilesystems: [] }));
  cluster.submit(
    running("other", 0, 2),
    gang("job", 16, { ...IN_ONE_RACK, constraints: { wekaFilesystems: ["datasets"] } }),
  );
  assert.equal(cluster.waits.get("job"), {
    reason: "Resources",
    message:
      "needs 16 nodes in one nvlink-domain; rack-0 has 14 (2 busy, 1 cordoned, 1 without Weka filesystem datasets); it has reserved room in rack-0",
  });
});

test("a job that could never start says why", () => {
  const { scheduler } = new Cluster(36, [queue("small", { quotas: [{ guaranteed: 0, max: 8 }] })]);
  const never = (workers, overrides) => scheduler.whyNeverFits(gang("job", workers, overrides))?.message;
  const fleet = "can never fit this fleet: needs";
  assert.is(never(19, IN_ONE_RACK), `${fleet} 19 nodes in one nvlink-domain; rack-0 has 18`);
  assert.is(never(1, { demand: demand(8) }), `${fleet} 1 node; the GB200 pool has 0 (36 with only 4 GPUs)`);
  assert.is(
    never(1, { demand: demand(4, { cpu: 1e6 }) }),
    `${fleet} 1 node; the GB200 pool has 0 (36 short of cpu)`,
  );
  assert.is(
    never(1, { gpu: { models: ["H100"] } }),
    `${fleet} GPUs with model H100; 0 nodes have them (there are 36 GB200)`,
  );
  assert.is(never(3, { queue: "small" }), "can never fit queue small: needs 12 GPUs; its maximum is 8 GB200");
  assert.is(
    never(1, { constraints: { wekaFilesystems: ["datasets"] } }),
    "queue default does not list Weka filesystem datasets in its wekaFilesystems",
  );
  scheduler.setNode(
    gb200(0, {
      ready: false,
      gpus: 3,
      taints: [{ key: "node.kubernetes.io/unreachable", effect: "NoExecute" }],
    }),
  );
  assert.is(never(36), undefined);
});

test("one event rewrites few messages, however many jobs wait", () => {
  const cluster = new Cluster(18);
  assert.is(cluster.submit(running("other", 0, 18), ...several(500, "job", 18)).length, 500);
  assert.is(cluster.waits.get("job-499").reason, "Queued");
  assert.equal(cluster.pass(), []);
  cluster.scheduler.setNode(gb200(0, { cordoned: true }));
  assert.is(cluster.pass().length, 20);
});

test.run();
