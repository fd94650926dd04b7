import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { explanationSchema } from "../explanation/schema.ts";
import {
  Cluster,
  demand,
  gang,
  gb200,
  HOUR,
  IN_ONE_RACK,
  nodesFrom,
  queue,
  resultOf,
  running,
  several,
} from "../fixtures.ts";

const hours = (count) => ({ maxRuntimeMs: count * HOUR });
const everyone = () => true;

/** rack-0 is nearly empty but frees in ten hours; rack-1 is nearly full but frees in two. */
function twoRacks() {
  const cluster = new Cluster(36);
  cluster.submit(
    running("slow", 0, 17, hours(10)),
    running("quick", 18, 14, { ...hours(2), namespace: "secret" }),
  );
  return cluster;
}

test("the first blocked gang reserves the rack that frees soonest, and only shorter jobs get in there", () => {
  const cluster = twoRacks();
  cluster.submit(
    gang("large", 18, IN_ONE_RACK),
    gang("endless", 2),
    gang("long", 2, hours(3)),
    gang("short", 2, hours(2)),
    gang("aside", 1),
  );
  assert.match(
    cluster.waits.get("large").message,
    "it has reserved room in rack-1, free by 1970-01-01T02:00:00Z",
  );
  assert.equal(cluster.waits.get("long"), {
    reason: "Reserved",
    message:
      "needs 2 nodes; the GB200 pool has 0 (34 busy, 2 reserved for an earlier job); it could backfill with a maxRuntime that ends by 1970-01-01T02:00:00Z",
  });
  assert.equal(
    ["endless", "short", "aside"].map((id) => cluster.nodesOf(id)),
    [[], nodesFrom(32, 2), ["gb200-17"]],
  );
  cluster.now = 2 * HOUR;
  assert.equal(cluster.finish("quick", "short")[0].nodes, nodesFrom(18, 18));
});

test("free room that the reserving gang will not need is anyone's", () => {
  for (const limit of [hours(2), {}]) {
    const cluster = new Cluster(18);
    cluster.submit(running("other", 0, 14, limit), gang("large", 16, IN_ONE_RACK), ...several(3, "small", 1));
    assert.equal(
      [0, 1, 2].map((n) => cluster.phaseOf(`small-${n}`)),
      ["placed", "placed", "waiting"],
    );
    assert.is(cluster.finish("other")[0].gang.id, "large");
  }
});

test("a limit shows nothing against a job that has none", () => {
  const cluster = new Cluster(18);
  cluster.submit(running("other", 0, 14), gang("large", 18), gang("short", 1, hours(0.01)));
  assert.is(cluster.waits.get("short").reason, "Reserved");
});

for (const smallQueue of ["default", "other"]) {
  test(`a stream of small jobs from queue ${smallQueue} cannot starve a large one, nor can a job that never ends`, () => {
    const cluster = new Cluster(36);
    const small = { demand: demand(2), queue: smallQueue };
    const alive = several(70, "small", 1, small);
    cluster.submit(running("endless", 35, 1), ...alive);
    cluster.submit(gang("large", 18, { ...IN_ONE_RACK, createdAt: 1 }));
    while (cluster.phaseOf("large") === "waiting" && cluster.now++ < 500) {
      alive.push(gang(`more-${cluster.now}`, 1, { ...small, createdAt: 2 }));
      cluster.scheduler.setGang(alive.at(-1));
      cluster.finish(alive.find(({ id }) => cluster.phaseOf(id) === "placed").id);
    }
    assert.equal(cluster.nodesOf("large"), nodesFrom(0, 18));
    assert.ok(cluster.now < 200, `${cluster.now} small jobs ended first`);
  });
}

test("without limits, old jobs are expected to run on", () => {
  const cluster = new Cluster(36);
  const young = running("young", 18, 8);
  cluster.now = 100 * HOUR;
  cluster.submit(
    running("old", 0, 2),
    { ...young, state: { ...young.state, startedAt: cluster.now } },
    gang("large", 18, IN_ONE_RACK),
  );
  assert.match(cluster.waits.get("large").message, "it has reserved room in rack-1");
});

test("large gangs that have been in line for an hour get a rack each, up to a quarter of the racks", () => {
  const freeRacks = (now) => {
    const cluster = new Cluster(18 * 8);
    cluster.now = now;
    cluster.submit(...Array.from({ length: 8 }, (_, rack) => running(`busy-${rack}`, 18 * rack, 1)));
    const decisions = cluster.submit(
      ...several(4, "large", 18, IN_ONE_RACK),
      ...several(8, "small", 17, IN_ONE_RACK),
    );
    return decisions.filter(({ type }) => type === "place").length;
  };
  assert.equal([freeRacks(HOUR - 1), freeRacks(HOUR)], [7, 6]);
});

test("whatever backfills, the first in line starts by the time that it was promised", async () => {
  const jobs = fc.record({
    size: fc.constantFrom([1, 1], [1, 3], [2, 2], [2, 4], [4, 4], [6, 4]),
    topology: fc.constantFrom({}, IN_ONE_RACK.topology, { required: "node" }),
    limit: fc.integer({ min: 1, max: 20 }),
    early: fc.nat(3),
  });
  let promises = 0;
  const property = fc.property(fc.array(jobs, { minLength: 30, maxLength: 30 }), (script) => {
    const cluster = new Cluster(0);
    for (let index = 0; index < 12; index++) cluster.scheduler.setNode(gb200(index, {}, 6));
    const gangs = script
      .map(({ size: [workers, gpus], topology, limit }, index) =>
        gang(`${index}`, workers, { demand: demand(gpus), topology, ...hours(limit) }),
      )
      .filter((each) => !cluster.scheduler.whyNeverFits(each));
    const ids = gangs.map(({ id }) => id);
    const isOver = (id) =>
      cluster.scheduler.gang(id)?.state.startedAt + (script[id].limit - script[id].early) * HOUR <=
      cluster.now;
    const promised = new Map();
    for (; gangs.length > 0 || ids.some((id) => cluster.phaseOf(id)); cluster.now += HOUR) {
      cluster.finish(...ids.filter(isOver));
      cluster.submit(...gangs.splice(0, 2));
      const first = ids.find((id) => cluster.phaseOf(id) === "waiting");
      if (!first) continue;
      if (!promised.has(first))
        promised.set(
          first,
          Date.parse(resultOf(cluster.scheduler.explain(first, cluster.now, everyone)).latestStart),
        );
      assert.ok(cluster.now < promised.get(first));
    }
    promises += promised.size;
  });
  await fc.assert(property, { seed: 1, numRuns: 40 });
  assert.ok(promises > 100, `${promises} promises were made`);
});

test("a job that can never fit, or needs a broken node or someone else's, blocks no one", () => {
  const cluster = new Cluster(18);
  cluster.scheduler.setNode(gb200(0, { ready: false }));
  cluster.scheduler.setOccupant("theirs", { node: "gb200-1", demand: demand(1) });
  cluster.submit(gang("huge", 19), gang("whole", 18), gang("most", 17), gang("small", 16));
  assert.equal(
    ["huge", "whole", "most", "small"].map((id) => cluster.waits.get(id)?.reason),
    ["NeverFits", "Resources", "Resources", undefined],
  );
});

test("a guarantee or a higher priority overrides a reservation, but goes elsewhere if it can", () => {
  const cluster = twoRacks();
  cluster.scheduler.setQueues([queue("owner", { quotas: [{ guaranteed: 8 }] })]);
  cluster.submit(gang("large", 18, IN_ONE_RACK));
  cluster.submit(gang("urgent", 1, { priority: 1 }));
  cluster.submit(gang("entitled", 2, { queue: "owner" }));
  assert.equal(
    [cluster.nodesOf("urgent"), cluster.nodesOf("entitled"), cluster.preempted],
    [["gb200-17"], nodesFrom(32, 2), []],
  );
});

test("room that a stopping gang leaves goes to the reservation", () => {
  const cluster = new Cluster(2);
  const victim = running("victim", 0, 2);
  cluster.submit(
    { ...victim, state: { ...victim.state, phase: "stopping", preemptedBy: "deleted" } },
    gang("large", 2, { maxRuntimeMs: HOUR }),
    gang("small", 1),
  );
  assert.equal(
    cluster.finish("victim").map(({ type, gang }) => `${type} ${gang.id}`),
    ["place large", "wait small"],
  );
});

test("explain gives the place in the queue, each domain's obstacles, and the latest start", () => {
  const cluster = twoRacks();
  cluster.submit(
    gang("first", 18, { ...IN_ONE_RACK, ...hours(3) }),
    gang("second", 18, IN_ONE_RACK),
    gang("third", 36),
  );
  const answer = explanationSchema.parse(
    resultOf(cluster.scheduler.explain("second", 0, (namespace) => namespace !== "secret")),
  );
  assert.equal([answer.verdict, answer.latestStart], ["Waits", "1970-01-01T05:00:00Z"]);
  assert.equal(answer.position, {
    place: 2,
    of: 3,
    ahead: { named: [{ namespace: "default", name: "first", gpus: 72 }], others: 0 },
  });
  assert.equal(answer.domains[1], {
    name: "rack-1",
    model: "GB200",
    nodes: 18,
    room: 0,
    obstacles: [
      { what: "busy", nodes: 14 },
      { what: "reserved for an earlier job", nodes: 4 },
    ],
    jobs: { named: [], others: 1 },
  });
  assert.not.match(JSON.stringify(answer), /secret|quick/);
  assert.is(resultOf(cluster.scheduler.explain("third", 0, everyone)).latestStart, undefined);
  assert.is(resultOf(cluster.scheduler.explain("slow", 0, everyone)).message, "has 17 GB200 nodes in rack-0");
});

test("a follower, which runs no pass, explains as the leader does", () => {
  const leader = twoRacks();
  leader.submit(gang("large", 18, IN_ONE_RACK), gang("long", 2));
  const { scheduler: follower } = new Cluster(36);
  for (const id of ["slow", "quick", "large", "long"]) follower.setGang(leader.scheduler.gang(id));
  assert.equal(
    resultOf(follower.explain("long", 0, everyone)),
    resultOf(leader.scheduler.explain("long", 0, everyone)),
  );
  assert.is(resultOf(follower.explain("long", 0, everyone)).message, leader.waits.get("long").message);
});

test("an answer comes in steps, and is of the moment when it was asked for", () => {
  const cluster = twoRacks();
  cluster.submit(gang("first", 18, { ...IN_ONE_RACK, ...hours(3) }), gang("second", 18, IN_ONE_RACK));
  const undisturbed = resultOf(cluster.scheduler.explain("second", 0, everyone));
  const steps = cluster.scheduler.explain("second", 0, everyone);
  assert.not(steps.next().done);
  cluster.finish("slow", "quick", "first");
  cluster.scheduler.removeNode("gb200-35");
  assert.equal(resultOf(steps), undisturbed);
});

test("plan changes nothing, and foretells the placement and the victims", () => {
  const cluster = twoRacks();
  const urgent = gang("urgent", 18, { ...IN_ONE_RACK, priority: 1 });
  const small = resultOf(cluster.scheduler.plan(gang("small", 2), 0, everyone));
  assert.equal([small.verdict, small.placement.nodes], ["Starts", nodesFrom(32, 2)]);
  const plan = explanationSchema.parse(resultOf(cluster.scheduler.plan(urgent, 0, everyone)));
  assert.equal(
    [plan.verdict, plan.victims.named.map(({ name }) => name), cluster.phaseOf("slow")],
    ["Preempts", ["slow"], "placed"],
  );
  cluster.submit(urgent);
  cluster.settle();
  assert.equal([cluster.preempted, cluster.nodesOf("urgent")], [["slow"], plan.placement.nodes]);
});

test.run();
