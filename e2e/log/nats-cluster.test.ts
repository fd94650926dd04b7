import { test } from "uvu";
import * as assert from "uvu/assert";
import { JETSTREAM } from "../../backends/jetstream/connection.ts";
import { startNats } from "../../sandbox/nats.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import {
  append,
  assertHolds,
  createLog,
  entriesOf,
  numbered,
  progress,
  replica,
  startLoad,
  verify,
} from "./support.ts";

const cluster = await startNats({ dir: scratchDir(), size: 3 });
const replicas = [replica(cluster.urls), replica(cluster.urls)];

const leaderOf = (log) =>
  eventually(async () => {
    const info = await replicas[0].nats.clients().manager.streams.info(log.stream.name);
    return cluster.servers.find(({ name }) => name === info.cluster.leader) ?? false;
  });

test("a refusal from a deposed leader, while the new one stores the commit, doubles nothing", async () => {
  const address = await eventually(() => createLog(replicas[0].store, "two-leaders"));
  const leader = await leaderOf(replicas[0].store.open(address));
  const followers = cluster.servers.filter((server) => server !== leader);
  const { nats, store } = replica([cluster.urls[cluster.servers.indexOf(leader)]]);
  const log = store.open(address);
  await eventually(() => append(log, [{ type: "n", id: "first", data: 0 }]));
  const { connection } = nats.clients();
  const expected = [0];

  async function appendRefusedWith(code, count) {
    // Plays the deposed leader, which answers first because the real one has no quorum until then.
    const heard = connection.subscribe(`${log.stream.root}.>`, { max: count });
    for (const server of followers) server.pause();
    const entries = numbered(count, expected.length);
    const appending = append(log, entries);
    try {
      const refusal = { error: { code: 400, err_code: code, description: "stale" } };
      for await (const message of heard) message.respond(JSON.stringify(refusal));
      await connection.flush();
    } finally {
      for (const server of followers) server.resume();
    }
    assert.is((await appending)[0].index, expected.length);
    expected.push(...entries.map(({ data }) => data));
  }

  for (const code of [JETSTREAM.wrongLastSequence, JETSTREAM.batchHasDuplicate])
    for (const count of [1, 3]) await appendRefusedWith(code, count);
  assert.equal(await Array.fromAsync(entriesOf(log), ({ data }) => data), expected);
  await nats.close();
});

test("three servers lose their leader, and no acknowledged entry is lost or doubled", async () => {
  const address = await eventually(() => createLog(replicas[0].store, "replicated"));
  const logs = replicas.map(({ store }) => store.open(address));
  assert.is((await logs[0].stream.state()).replicas, 3);
  const load = startLoad([0, 1, 0, 1, 0, 1].map((side) => (entries) => append(logs[side], entries)));
  await progress(load, 6);
  const before = await logs[0].checkpoint();
  const taken = (await logs[0].queue("workers").next({ limit: 3, ackWaitMs: 600_000 })).deliveries;
  assert.equal(
    taken.map(({ entry }) => entry.index),
    [0, 1, 2],
  );

  await (await leaderOf(logs[0])).kill();
  await progress(load, 6);
  await load.stop();

  assertHolds(await Array.fromAsync(entriesOf(logs[1])), load);
  assert.is((await verify(logs[1], before)).size, load.acknowledged.size);
  assert.equal(await append(logs[1], [{ type: "load", id: "0-0-b" }]), [load.acknowledged.get("0-0-b")]);
  await eventually(() => logs[1].queue("workers").acknowledge(taken.map(({ receipt }) => receipt)));
  const { deliveries } = await eventually(() => logs[1].queue("workers").next({ waitMs: 30_000 }));
  assert.ok(deliveries[0].entry.index >= 3);
});

test.after(() => Promise.all(replicas.map(({ nats }) => nats.close())));
test.run();
