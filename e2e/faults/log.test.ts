import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs } from "../../crds/schemas/log.ts";
import { assertHolds, progress, replica, startLoad } from "../log/support.ts";
import { createLog, logIs, tenantOf } from "../log/tenant.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const sandbox = await ownSandbox({ replicas: 2, settings: { leaderElection: { leaseSeconds: 3 } } });
const { operators, nats } = sandbox.tutti;
const { ns, clients } = await tenantOf(sandbox);
const gangs = new Gangs(ns, await sandbox.nodes("gb200:2"));

const leads = async ({ probeUrl }) =>
  /^tutti_leader 1/m.test(await (await fetch(`${probeUrl}/metrics`)).text());

test("NATS and the leading gateway are killed under load, and everything is there once", async () => {
  await createLog(ns, "wal");
  await createLog(ns, "copy", { source: { log: "wal" } });
  await createLog(ns, "doomed", { deletionPolicy: "Delete" });
  const [{ status }] = await Promise.all(["wal", "copy", "doomed"].map((name) => logIs(ns, name, "Open")));
  await gangs.run("before");
  await ns.eventually(async () => (await clients[0].log("tutti-audit").read()).total === 2);

  // Each writer has a replica of its own, and turns to the other when that fails.
  const write = (side) => (entries) => {
    const through = (client) => client.log("wal").append(entries, { retryMs: 0 });
    return through(clients[side]).catch(() => through(clients[1 - side]));
  };
  const load = startLoad([0, 1, 0, 1, 0, 1, 0, 1].map(write));
  await progress(load, 8);
  const since = await clients[0].log("wal").checkpoint();
  const leader =
    (await eventually(async () => (await Promise.all(operators.map(leads))).indexOf(true) + 1 || false)) - 1;
  const survivor = clients[1 - leader];
  const stop = new AbortController();
  const followed = [];
  const following = (async () => {
    for await (const { index } of survivor.log("wal").follow({ signal: stop.signal })) followed.push(index);
  })();

  await nats.servers[0].kill();
  await gangs.run("during");
  for (const { probeUrl } of operators) assert.is((await fetch(`${probeUrl}/readyz`)).status, 200);
  await nats.servers[0].start();
  await progress(load, 8);
  await operators[leader].server.kill();
  await Promise.all([ns.delete(logs, "doomed"), ns.delete(gpuJobs, "before")]);
  await progress(load, 8);
  await load.stop();

  const entries = await Array.fromAsync(survivor.log("wal").entries());
  assertHolds(entries, load);
  assert.is(
    (await survivor.log("wal").verify({ verifierKey: status.verifierKey, since })).size,
    entries.length,
  );
  await eventually(() =>
    assert.equal(
      followed,
      entries.map(({ index }) => index),
    ),
  );
  stop.abort();
  await following;

  // The new leader takes up the old one's work.
  await ns.waitFor(logs, "wal", (log) => log.status.entries === entries.length && !log.status.tampered);
  await ns.eventually(async () => {
    const copied = await Array.fromAsync(survivor.log("copy").entries());
    assert.equal(
      copied.map(({ data }) => data),
      entries.map(({ data }) => data),
    );
  });
  await ns.eventually(async () => {
    const audited = (await survivor.log("tutti-audit").read()).entries.map(
      ({ type, data }) => `${data.job} ${type}`,
    );
    const story = (job) => audited.filter((line) => line.startsWith(job)).map((line) => line.split("_")[1]);
    assert.equal(story("before"), ["admitted", "started", "deleted"]);
    assert.equal(story("during"), ["admitted", "started"]);
  });
  const { store } = replica(nats.urls);
  await eventually(async () => !(await store.streams.ownerOf({ namespace: ns.name, name: "doomed" })));
});

test.run();
