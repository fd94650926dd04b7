import { test } from "uvu";
import * as assert from "uvu/assert";
import { Cluster, gang, running } from "../fixtures.ts";

const KEY = "team/requests.nvidia.com/gpu";
const charged = (id, workers, overrides) =>
  gang(id, workers, { charges: { [KEY]: 4 * workers }, ...overrides });
const counted = (id, first, workers, overrides) => {
  const placed = running(id, first, workers, { charges: { [KEY]: 4 * workers }, ...overrides });
  return { ...placed, state: { ...placed.state, inQuotaStatus: true } };
};
const setQuota = (cluster, hard, used) =>
  cluster.scheduler.setResourceQuotas("default", new Map([[KEY, { hard, used }]]));

test("a gang that its ResourceQuota cannot take reserves nothing", () => {
  const cluster = new Cluster(4);
  setQuota(cluster, 8, 0);
  cluster.submit(
    running("other", 0, 2, { namespace: "b" }),
    charged("large", 4),
    gang("small", 2, { namespace: "b" }),
  );
  assert.is(cluster.phaseOf("small"), "placed");
  assert.equal(cluster.waits.get("large"), {
    reason: "ResourceQuota",
    message: "needs 16 of requests.nvidia.com/gpu; the ResourceQuota team allows 8",
  });
});

test("gangs whose pods Kubernetes has yet to count are counted here", () => {
  const cluster = new Cluster(8);
  setQuota(cluster, 16, 4);
  cluster.submit(charged("a", 2), charged("b", 2), charged("c", 1));
  assert.equal(
    ["a", "b", "c"].map((id) => cluster.phaseOf(id)),
    ["placed", "waiting", "placed"],
  );
});

test("only as many jobs go as make room in the quota, and their room is held while Kubernetes catches up", () => {
  const cluster = new Cluster(4);
  setQuota(cluster, 16, 16);
  cluster.submit(counted("large", 0, 2), counted("small", 2, 1), counted("peer", 3, 1, { priority: 5 }));
  cluster.submit(charged("urgent", 1, { priority: 5 }), gang("other", 1, { namespace: "b" }));
  assert.equal(cluster.preempted, ["small"]);
  cluster.settle();
  assert.equal(
    ["urgent", "other"].map((id) => cluster.phaseOf(id)),
    ["waiting", "waiting"],
  );
  setQuota(cluster, 16, 12);
  cluster.pass();
  assert.is(cluster.phaseOf("urgent"), "placed");
});

test("held room is given up if someone else has taken the quota", () => {
  const cluster = new Cluster(1);
  setQuota(cluster, 4, 4);
  cluster.submit(
    counted("low", 0, 1),
    charged("urgent", 1, { priority: 5 }),
    gang("other", 1, { namespace: "b" }),
  );
  cluster.settle();
  cluster.now = 15_000;
  cluster.pass();
  assert.equal([cluster.phaseOf("other"), cluster.waits.get("urgent").reason], ["placed", "ResourceQuota"]);
});

test("nobody is stopped for a quota while a starting gang may be counted twice", () => {
  const cluster = new Cluster(3);
  setQuota(cluster, 12, 4);
  cluster.submit(counted("low", 0, 1), charged("starting", 1));
  setQuota(cluster, 12, 8);
  cluster.submit(charged("high", 1, { priority: 5 }));
  cluster.submit(counted("starting", 1, 1));
  assert.equal([cluster.preempted, cluster.phaseOf("high")], [[], "placed"]);
});

test.run();
