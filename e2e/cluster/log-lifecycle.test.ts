import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs } from "../../crds/schemas/log.ts";
import { messagesOf, numbered, remake, replica } from "../log/support.ts";
import { createLog, errorOf, logIs, tenantOf } from "../log/tenant.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const cluster = await sharedCluster();
const { store } = replica(cluster.env.NATS_URL.split(","));
const annotate = (name, annotations) =>
  cluster.kube.patch(namespaces, { name }, { metadata: { annotations } });

/** These mostly wait for the controller, so they all start at once, each in its own namespace. */
function scenario(name, run) {
  const running = tenantOf(cluster).then(({ ns, clients: [tutti] }) => run(ns, tutti));
  running.catch(() => {});
  test(name, () => running);
}

async function filled(ns, tutti, spec) {
  await createLog(ns, "wal", spec);
  await tutti.log("wal").append(numbered(5));
  return (await ns.waitFor(logs, "wal", ({ status }) => status.entries === 5)).status;
}

scenario("Retain hands the entries to the next Log of the name, and Delete ends them", async (ns, tutti) => {
  const first = await filled(ns, tutti);
  await ns.delete(logs, "wal");
  await createLog(ns, "wal");
  const adopted = (await logIs(ns, "wal", "Open")).status;
  assert.equal([adopted.checkpoint, adopted.verifierKey], [first.checkpoint, first.verifierKey]);

  await ns.patch(logs, "wal", { spec: { deletionPolicy: "Delete" } });
  await ns.delete(logs, "wal");
  assert.is(await ns.get(logs, "wal"), undefined);
  await ns.eventually(async () => !(await store.streams.ownerOf({ namespace: ns.name, name: "wal" })));
  await createLog(ns, "wal");
  assert.is.not((await logIs(ns, "wal", "Open")).status.verifierKey, first.verifierKey);
  assert.is((await ns.eventually(() => tutti.log("wal").append({ type: "t" }))).index, 0);
});

scenario("a namespace made again gets the old entries only from an administrator", async (ns, tutti) => {
  const { checkpoint } = await filled(ns, tutti);
  await ns.delete(logs, "wal");
  await cluster.kube.delete(namespaces, { name: ns.name });
  // What the namespace controller would do, after its five seconds.
  const body = { apiVersion: "v1", kind: "Namespace", metadata: { name: ns.name }, spec: { finalizers: [] } };
  await cluster.kube.call(z.unknown(), {
    method: "PUT",
    path: `/api/v1/namespaces/${ns.name}/finalize`,
    body,
  });
  await ns.eventually(() => cluster.kube.create(namespaces, { metadata: { name: ns.name } }));
  await ns.eventually(() => createLog(ns, "wal", { deletionPolicy: "Delete" }));
  const { status } = await logIs(ns, "wal", "NotAdopted");
  assert.equal([status.checkpoint, status.entries, status.epoch], ["", 0, undefined]);

  await ns.delete(logs, "wal");
  await createLog(ns, "wal");
  await logIs(ns, "wal", "NotAdopted");
  await annotate(ns.name, { "tutti.dev/adopt": "true" });
  assert.is((await logIs(ns, "wal", "Open")).status.checkpoint, checkpoint);
});

scenario(
  "an edited stream is Tampered, also for the next Log of the name, until it is discarded",
  async (ns, tutti) => {
    const { epoch, checkpoint, verifierKey } = await filled(ns, tutti);
    const stored = store.open({ namespace: ns.name, name: "wal", epoch });
    const messages = await messagesOf(stored);
    const body = Buffer.from(messages[2].body).toString().replace('"data":2', '"data":9');
    await remake(stored, messages.with(2, { ...messages[2], body }));
    assert.is((await logIs(ns, "wal", "Tampered")).status.checkpoint, checkpoint);

    await ns.delete(logs, "wal");
    await createLog(ns, "wal");
    assert.is((await logIs(ns, "wal", "Tampered")).status.checkpoint, checkpoint);
    const log = tutti.log("wal");
    await ns.eventually(async () => assert.match((await log.read()).tampered, "entry 2"));
    assert.is((await errorOf(log.append({ type: "t" }))).code, "UCXL-409-TAMPERED");
    assert.equal((await errorOf(log.verify({ verifierKey }))).details, { index: 2 });

    await annotate(ns.name, { "tutti.dev/discard-logs": epoch });
    assert.is((await logIs(ns, "wal", "Open")).status.entries, 0);
  },
);

scenario(
  "a derived Log waits for its source, copies the matches, and takes no appends",
  async (ns, tutti) => {
    await createLog(ns, "failures", { source: { log: "orders", types: ["failed", "lost"] } });
    await createLog(ns, "ping", { source: { log: "pong" } });
    await createLog(ns, "pong", { source: { log: "ping" } });
    await logIs(ns, "failures", "SourceUnavailable");
    await createLog(ns, "orders");
    await tutti
      .log("orders")
      .append(["ok", "failed", "ok", "lost", "ok"].map((type, data) => ({ type, data })));
    await tutti.log("orders").append({ type: "failed", data: 5 });
    await ns.eventually(async () => {
      assert.equal(
        (await tutti.log("failures").read()).entries.map(({ data }) => data),
        [1, 3, 5],
      );
    });
    assert.match(await failureOf(tutti.log("failures").append({ type: "t" })), "is a copy of orders");
    await logIs(ns, "ping", "SourceCycle");
  },
);

scenario(
  "a stream of a newer format stalls the Log by name, and is not taken for tampering",
  async (ns, tutti) => {
    const { epoch } = await filled(ns, tutti);
    const { stream } = store.open({ namespace: ns.name, name: "wal", epoch });
    const metadata = { "tutti.dev/format": "2" };
    await stream.nats.persist(({ manager }) => manager.streams.update(stream.name, { metadata }));
    assert.is((await logIs(ns, "wal", "UnknownFormat")).status.tampered, undefined);
    assert.match(await failureOf(tutti.log("wal").append({ type: "t" })), /format 2.*upgrade Tutti/);
  },
);

scenario("retention moves firstIndex, and the Log still verifies", async (ns, tutti) => {
  await createLog(ns, "small", { retention: { maxBytes: "8Ki" } });
  const log = tutti.log("small");
  await log.append(numbered(3));
  const since = await log.checkpoint();
  await log.append(numbered(100));
  const { status } = await ns.waitFor(logs, "small", ({ status }) => status.firstIndex > 3);
  const { size, firstIndex } = await log.verify({ verifierKey: status.verifierKey, since });
  assert.equal([size, firstIndex, status.bytes <= 8192], [103, status.firstIndex, true]);
});

scenario("a GpuJob's admission, preemption, restart and end reach tutti-audit", async (ns, tutti) => {
  const gangs = new Gangs(ns, await cluster.nodes("gb200:1"));
  await gangs.run("low");
  await gangs.run("high", { priority: 10 });
  await gangs.exit((await gangs.livePods("high"))[0].metadata.name, 0);
  await gangs.reaches("low", { phase: "Running", attempt: 2 });
  await ns.delete(gpuJobs, "low");
  await ns.eventually(async () => {
    const { entries } = await tutti.log("tutti-audit").read();
    const story = (job) =>
      entries
        .filter(({ data }) => data.job === job)
        .map(({ type }) => type.slice(7))
        .join(" ");
    assert.is(story("high"), "admitted started succeeded");
    assert.is(story("low"), "admitted started preempted admitted started deleted");
    assert.is(entries[0].author, "system:tutti");
  });
});

test.run();
