import { test } from "uvu";
import * as assert from "uvu/assert";
import { Cluster, demand, gang, gb200, IN_ONE_RACK, nodesFrom, queue, running, several } from "./fixtures.ts";

const teams = (guaranteed) =>
  ["a", "b"].map((name) => queue(name, { quotas: [{ model: "GB200", guaranteed }] }));
const used = (cluster, name) => cluster.scheduler.queueUsage(name).usedGpus;

test("within a queue, priority goes before age, and age before arrival", () => {
  const decisions = new Cluster(4).submit(
    gang("z", 1, { createdAt: 2 }),
    gang("a", 1, { createdAt: 2 }),
    gang("old", 1, { createdAt: 1 }),
    gang("urgent", 1, { createdAt: 3, priority: 1 }),
  );
  assert.equal(
    decisions.map(({ gang }) => gang.id),
    ["urgent", "old", "z", "a"],
  );
});

test("idle GPUs are lent by weight, once guarantees are met", () => {
  const cluster = new Cluster(18, [queue("a", { weight: 3 }), queue("b", { quotas: [{ guaranteed: 8 }] })]);
  cluster.submit(...several(20, "a", 1, { queue: "a" }), ...several(20, "b", 1, { queue: "b" }));
  assert.is(used(cluster, "a"), 48);
  assert.equal(cluster.scheduler.queueUsage("b"), {
    usedGpus: 24,
    borrowedGpus: 16,
    running: 6,
    pending: 14,
    models: [{ model: "GB200", usedGpus: 24, borrowedGpus: 16 }],
  });
});

test("a queue stops at its maximum, and small jobs leave the rest of it to an earlier large one", () => {
  const cluster = new Cluster(18, [queue("default", { quotas: [{ guaranteed: 0, max: 16 }] })]);
  cluster.submit(gang("first", 2), gang("large", 3), ...several(2, "small", 1));
  assert.equal(
    ["large", "small-0", "small-1"].map((id) => cluster.phaseOf(id)),
    ["waiting", "placed", "waiting"],
  );
  assert.equal(cluster.waits.get("large"), {
    reason: "Quota",
    message: "needs 12 GPUs; queue default uses 12 of its maximum of 16 GB200",
  });
  assert.match(cluster.waits.get("small-1").message, "keeps the rest for an earlier job");
  assert.is(cluster.finish("first")[0].gang.id, "large");
});

for (const size of [1, 2, 3, 4, 6, 9, 18]) {
  for (const together of [true, false]) {
    test(`gangs of 6, 5, 4 and 3 reclaim a pool of ${size}s ${together ? "at once" : "in turn"}, and nobody is preempted twice`, () => {
      const cluster = new Cluster(36, teams(72));
      cluster.submit(...several(40, "a", size, { queue: "a", priority: 9, ...IN_ONE_RACK }));
      const owners = [6, 5, 4, 3].map((workers) =>
        gang(`b-${workers}`, workers, { queue: "b", ...IN_ONE_RACK }),
      );
      for (const batch of together ? [owners] : owners.map((each) => [each])) {
        cluster.submit(...batch);
        cluster.settle();
      }
      assert.is(used(cluster, "b"), 72);
      assert.is(new Set(cluster.preempted).size, cluster.preempted.length);
      assert.equal(cluster.pass(), []);
    });
  }
}

test("a queue within its guarantee loses nothing, and one beyond its own takes nothing", () => {
  const cluster = new Cluster(18, teams(36));
  cluster.submit(...several(18, "a", 1, { queue: "a" }));
  cluster.submit(gang("greedy", 10, { queue: "b", priority: 9 }));
  assert.equal(cluster.preempted, []);
  cluster.scheduler.setQueues([teams(36)[0], teams(72)[1]]);
  cluster.pass();
  assert.equal(cluster.preempted, []);
  cluster.submit(gang("modest", 9, { queue: "b" }));
  assert.is(cluster.preempted.length, 9);
});

test("the freed room is held for the preemptor, against victims and newcomers alike", () => {
  const cluster = new Cluster(4);
  cluster.submit(...several(4, "low", 1));
  cluster.submit(gang("high", 4, { priority: 1 }));
  assert.equal(cluster.waits.get("high"), {
    reason: "Preempting",
    message: "waits for 4 preempted jobs with 16 GPUs to stop; it has 16 GPUs held for it",
  });
  cluster.requeue(["low-0", "low-1", "low-2"]);
  cluster.submit(gang("other", 1, { queue: "other", priority: 9 }));
  assert.equal(
    ["low-0", "other"].map((id) => cluster.phaseOf(id)),
    ["waiting", "waiting"],
  );
  assert.match(cluster.waits.get("other").message, "3 held for a preempting job");
  assert.is(cluster.requeue(["low-3"])[0].gang.id, "high");
  assert.is(cluster.preempted.length, 4);
});

test("a new leader holds the same room, and preempts nobody else", () => {
  const old = new Cluster(36);
  old.submit(...several(36, "low", 1));
  old.submit(gang("high", 18, { priority: 1, ...IN_ONE_RACK }));
  old.requeue(old.preempted.slice(1));
  const next = new Cluster(36);
  const ids = [...several(36, "low", 1).map(({ id }) => id), "high"];
  const decisions = next.submit(
    gang("other", 1, { queue: "other", createdAt: -1 }),
    ...ids.map((id) => old.scheduler.gang(id)),
  );
  assert.equal(
    decisions.filter(({ type }) => type !== "wait"),
    [],
  );
  assert.is(next.requeue(old.preempted.slice(0, 1))[0].gang.id, "high");
});

test("held room goes back to the victims when the preemptor is withdrawn", () => {
  const cluster = new Cluster(2);
  cluster.submit(...several(2, "low", 1));
  cluster.submit(gang("high", 2, { priority: 1 }));
  cluster.requeue(["low-1"]);
  assert.equal(cluster.finish("high")[0].nodes, ["gb200-1"]);
});

test("a preemptor whose held node fails looks elsewhere", () => {
  const cluster = new Cluster(2);
  cluster.submit(...several(2, "low", 1));
  const [{ victims }] = cluster.submit(gang("high", 1, { priority: 1 }));
  cluster.scheduler.removeNode(victims[0].state.nodes[0]);
  cluster.pass();
  cluster.settle();
  assert.equal([cluster.phaseOf("high"), cluster.preempted.length], ["placed", 2]);
});

test("a gang that needs a rack empties the cheapest one, and is never spread over two", () => {
  const cluster = new Cluster(54);
  const low = (first, count) =>
    nodesFrom(first, count).map((_, n) => running(`low-${first + n}`, first + n, 1));
  cluster.submit(...low(0, 18), ...low(18, 12), ...low(36, 2), running("important", 38, 1, { priority: 5 }));
  cluster.submit(gang("rack", 18, { priority: 1, ...IN_ONE_RACK }));
  cluster.settle();
  assert.equal(cluster.nodesOf("rack"), nodesFrom(18, 18));
  assert.is(cluster.preempted.length, 12);
});

test("nobody is preempted in vain, or for room that is on its way", () => {
  const cluster = new Cluster(3);
  cluster.scheduler.setOccupant("theirs", { node: "gb200-2", demand: demand(4) });
  cluster.submit(...several(2, "low", 1));
  cluster.submit(gang("vain", 3, { priority: 1 }));
  cluster.finish("vain");
  cluster.scheduler.setOccupant("theirs", { node: "gb200-2", demand: demand(4), leaving: true });
  cluster.submit(gang("patient", 1, { priority: 1 }));
  assert.equal(cluster.preempted, []);
});

test("a queue's policy says whom priority may preempt", () => {
  const victims = (preemption, namespace) => {
    const cluster = new Cluster(1, [queue("default", { preemption })]);
    cluster.submit(running("low", 0, 1), gang("high", 1, { priority: 1, namespace }));
    return cluster.preempted.length;
  };
  const outcomes = ["Namespace", "Queue", "Never"].map((policy) => [
    victims(policy, "default"),
    victims(policy, "other"),
  ]);
  assert.equal(outcomes, [
    [1, 0],
    [1, 1],
    [0, 0],
  ]);
});

test("priority preempts for room under the maximum, and waits until the victim is gone", () => {
  const cluster = new Cluster(36, [queue("default", { quotas: [{ guaranteed: 0, max: 72 }] })]);
  cluster.submit(gang("large", 15), gang("medium", 2), gang("small", 1));
  cluster.submit(gang("high", 2, { priority: 1, ...IN_ONE_RACK }));
  cluster.pass();
  assert.equal([cluster.preempted, cluster.phaseOf("high")], [["medium"], "waiting"]);
  cluster.settle();
  assert.equal([cluster.phaseOf("high"), used(cluster, "default")], ["placed", 72]);
});

test("borrowers go before a queue's own work, and guarantees are per model", () => {
  const cluster = new Cluster(4, teams(12));
  cluster.scheduler.setNode(gb200(9, { gpu: { model: "GB300", coherentMemory: true } }));
  const gb300 = { gpu: { models: ["GB300"] } };
  cluster.submit(
    running("own", 0, 1, { queue: "a" }),
    running("borrower", 1, 3),
    gang("elsewhere", 1, gb300),
  );
  cluster.submit(
    gang("unentitled", 1, { queue: "a", ...gb300 }),
    gang("high", 1, { queue: "a", priority: 1 }),
  );
  assert.equal(cluster.preempted, ["borrower"]);
});

test("a pass copes with changes while it is suspended", () => {
  const { scheduler } = new Cluster(2);
  for (const each of several(3, "job", 1)) scheduler.setGang(each);
  const pass = scheduler.pass(0);
  assert.is(pass.next().value.gang.id, "job-0");
  scheduler.removeGang("job-1");
  scheduler.removeNode("gb200-1");
  assert.equal(
    [...pass].filter(Boolean).map(({ type, gang }) => [type, gang.id]),
    [["wait", "job-2"]],
  );
  assert.ok(scheduler.needsPass);
});

test("a gang whose pods are not known to be acceptable starts in free room, and preempts nobody", () => {
  const cluster = new Cluster(2);
  const { scheduler } = cluster;
  cluster.submit(running("low", 0, 1));
  for (const id of ["first", "second"]) scheduler.setGang(gang(id, 1, { priority: 1 }));
  const decisions = [...scheduler.pass(0, { verified: () => false })].filter(Boolean);
  assert.equal(
    decisions.map(({ type, gang }) => `${type} ${gang.id}`),
    ["place first", "verify second", "wait second"],
  );
  cluster.pass();
  assert.equal(cluster.preempted, ["low"]);
});

test("a disruption budget decides only between victims that are otherwise equal", () => {
  const victimOf = (...gangs) => {
    const cluster = new Cluster(2);
    cluster.submit(...gangs, gang("urgent", 1, { priority: 9 }));
    return cluster.preempted;
  };
  assert.equal(victimOf(running("a", 0, 1, { guarded: true }), running("b", 1, 1, { preemptions: 3 })), [
    "b",
  ]);
  assert.equal(victimOf(running("a", 0, 1, { guarded: true }), running("b", 1, 1, { priority: 1 })), ["a"]);
});

test.run();
