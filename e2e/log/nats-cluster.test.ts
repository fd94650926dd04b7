import { test } from "uvu";
import * as assert from "uvu/assert";
import { startNats } from "../../sandbox/nats.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import {
  append,
  assertHolds,
  createLog,
  entriesOf,
  progress,
  replica,
  startLoad,
  verify,
} from "./support.ts";

const cluster = await startNats({ dir: scratchDir(), size: 3 });
const replicas = [replica(cluster.urls), replica(cluster.urls)];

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

  const leader = await eventually(async () => {
    const info = await replicas[0].nats.session().manager.streams.info(logs[0].stream.name);
    return cluster.servers.find(({ name }) => name === info.cluster.leader) ?? false;
  });
  await leader.kill();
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
