import { test } from "uvu";
import * as assert from "uvu/assert";
import { keys } from "../../backends/etcd/lease/layout.ts";
import { LeaseStore } from "../../backends/etcd/lease/store.ts";
import { encodeRecord } from "../../backends/etcd/records.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { put } from "../../backends/etcd/transaction.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { LeaseTerms } from "./stores.ts";

const { urls, servers } = await startEtcd({ dir: scratchDir() });
const etcd = connectEtcd({ urls });
const catalog = new LeaseTerms();
const [east, west] = [catalog.replica(urls), catalog.replica(urls)];
await eventually(() => !east.mirror.failure && !west.mirror.failure);

const alice = { user: "alice", isAdmin: async () => false };
const WAIT = { waitMs: 60_000 };
const inLine = (lease, count) => eventually(() => assert.is(east.mirror.queue(lease).waiters.length, count));
const holdersOf = async (lease) => (await etcd.list(`${keys.all(lease)}held/`)).entries.length;

async function take(store, lease, holder, { waitMs = 0, signal = new AbortController().signal } = {}) {
  const { grants } = await store.acquire([lease], { holder, owner: "alice" }, { waitMs, signal });
  return grants[0].token;
}

// It dies now, so that the other tests run while its grant and its replica lease expire.
const orphan = catalog.set("orphan", { ttlSeconds: 2 });
const doomed = catalog.replica(urls);
await eventually(() => !doomed.mirror.failure);
const askedAt = performance.now();
const stale = await take(doomed, orphan, "holder");
take(doomed, orphan, "waiter", WAIT).catch(() => {});
await eventually(async () => (await etcd.list(keys.waiters(orphan))).entries.length === 1);
doomed.die();
const orphanedFor = eventually(async () => (await holdersOf(orphan)) === 0).then(
  () => performance.now() - askedAt,
);

test("waiters on two replicas are served in order, with growing tokens", async () => {
  const lease = catalog.set("order");
  const first = await take(east, lease, "first");
  assert.is(await failureOf(take(west, lease, "hasty")), "Lease order is held by first");
  const served = [];
  const turns = [];
  for (let place = 0; place < 8; place++) {
    const turn = take(place % 2 ? east : west, lease, `w${place}`, WAIT).then((token) => {
      served.push({ place, token: BigInt(token) });
      return east.release(lease, token, alice);
    });
    turns.push(turn);
    await inLine(lease, place + 1);
  }
  await west.release(lease, first, alice);
  await Promise.all(turns);
  assert.equal(
    served.map(({ place }) => place),
    [0, 1, 2, 3, 4, 5, 6, 7],
  );
  assert.ok(served.every(({ token }, index) => token > (served[index - 1]?.token ?? BigInt(first))));
});

test("what one replica releases, another grants at once", async () => {
  const lease = catalog.set("relay");
  for (let round = 0; round < 50; round++) {
    const store = round % 2 ? east : west;
    await store.release(lease, await take(store, lease, "runner"), alice);
  }
  assert.is(await holdersOf(lease), 0);
});

test("a rush on a semaphore fills it exactly; lowering it evicts no one, raising it admits", async () => {
  const lease = catalog.set("rush", { capacity: 5 });
  const rush = Array.from({ length: 40 }, (_, index) => take(index % 2 ? east : west, lease, `r${index}`));
  const tokens = (await Promise.allSettled(rush)).flatMap(({ value }) => value ?? []);
  assert.is(new Set(tokens).size, 5);
  catalog.set("rush", { capacity: 2 });
  await Promise.all(tokens.map((token) => east.renew(lease, token, alice)));
  await east.release(lease, tokens[0], alice);
  assert.match(await failureOf(take(east, lease, "late", { waitMs: 20 })), "is held by");
  const patient = take(west, lease, "patient", WAIT);
  await eventually(() => east.mirror.queue(lease).waiters[0].holder === "patient");
  catalog.set("rush", { capacity: 5 });
  await patient;
  assert.is(await holdersOf(lease), 5);
});

test("a waiter that hung up never wins, however close the race", async () => {
  const lease = catalog.set("hang-up");
  for (let round = 0; round < 10; round++) {
    const token = await take(east, lease, "holder", WAIT);
    const caller = new AbortController();
    const gone = failureOf(take(west, lease, "gone", { ...WAIT, signal: caller.signal }));
    await inLine(lease, 1);
    const hangUp = () => caller.abort(new Error("hung up"));
    if (round % 2) hangUp();
    // Otherwise it hangs up with its grant already on the way to etcd.
    else
      void west.mirror
        .until([lease], () => west.mirror.queue(lease).holders.length === 0, { timeoutMs: 60_000 })
        .then(() => setImmediate(hangUp));
    await east.release(lease, token, alice);
    assert.is(await gone, "hung up");
    await inLine(lease, 0);
  }
  await eventually(async () => (await holdersOf(lease)) === 0, { timeoutMs: 20_000 });
});

test("only the grantee or an admin renews or releases, and only once", async () => {
  const lease = catalog.set("mine");
  const token = await take(east, lease, "a");
  const bob = { user: "bob", isAdmin: async () => false };
  assert.match(await failureOf(west.renew(lease, token, bob)), "is not bob's");
  assert.match(await failureOf(west.release(lease, token, bob)), "is not bob's");
  assert.match(await failureOf(west.release({ ...lease, namespace: "other" }, token, alice)), "has expired");
  await west.release(lease, token, { user: "root", isAdmin: async () => true });
  const next = await take(east, lease, "b");
  assert.match(await failureOf(east.release(lease, token, alice)), "has expired or was released");
  assert.is((await west.renew(lease, next, alice)).holder, "b");
});

test("a Lease made again renews no old grant, yet waits for it to end", async () => {
  const lease = catalog.set("again");
  const old = await take(east, lease, "old");
  catalog.set("again", { uid: "second" });
  assert.match(await failureOf(east.renew(lease, old, alice)), "was deleted");
  assert.match(await failureOf(take(east, lease, "new")), "held by old");
});

test("a barrier holds everyone until the last arrives, round after round", async () => {
  const lease = catalog.set("start", { mode: "Barrier", capacity: 20 });
  for (let round = 0; round < 2; round++) {
    let passed = 0;
    const arrive = (index) =>
      take(index % 2 ? east : west, lease, `rank-${index}`, WAIT).finally(() => passed++);
    const early = Array.from({ length: 19 }, (_, index) => arrive(index));
    await inLine(lease, 19);
    assert.is(await failureOf(take(east, lease, "rank-0")), "19 of 20 have arrived at start");
    assert.is(passed, 0);
    assert.is(new Set(await Promise.all([...early, arrive(19)])).size, 20);
  }
});

test("durable grants take all or none, in order, and cannot be released by hand", async () => {
  const [a, b] = [catalog.set("a"), catalog.set("b")];
  const job = (id) => ({ id, kind: "GpuJob", holder: id, owner: "tutti" });
  const token = await take(east, b, "client");
  assert.equal(await east.durable.pursue([a, b], job("one")), { waitingFor: "Lease b is held by client" });
  assert.match(
    (await east.durable.pursue([b, a], job("two"))).waitingFor,
    "Lease a is free, with 1 waiting ahead",
  );
  assert.is(await holdersOf(a), 0);
  await east.release(b, token, alice);
  const grants = await eventually(
    async () => (await west.durable.pursue([a, b], job("one"))).grants ?? false,
  );
  await eventually(async () => {
    const again = await east.durable.pursue([a, b], job("one"));
    assert.equal(JSON.parse(JSON.stringify(again)), JSON.parse(JSON.stringify({ grants })));
  });
  const admin = { user: "root", isAdmin: async () => true };
  assert.match(await failureOf(east.release(a, grants[0].token, admin)), "until the job's pods are gone");
  await east.durable.withdraw([a, b], "one");
  await eventually(async () => assert.is((await east.durable.pursue([b, a], job("two"))).grants.length, 2));
});

test("a newer format stops its own Lease and no other", async () => {
  const lease = catalog.set("future");
  await etcd.transact({ apply: [put(keys.head(lease), '{"format":2}')] });
  assert.match(await failureOf(take(east, lease, "x")), "has format 2");
  assert.ok(await take(east, catalog.set("present"), "x"));
});

test("a full line, and a replica with all the waiters that it may have, refuse one more", async () => {
  const lease = catalog.set("crowded");
  for (let batch = 0; batch < 10; batch++) {
    const ids = Array.from({ length: 100 }, (_, index) => `${batch}-${index}`);
    const waiter = (id) =>
      put(keys.waiter(lease, id), encodeRecord({ id, kind: "GpuJob", holder: id, owner: "x" }));
    await etcd.transact({ apply: ids.map(waiter) });
  }
  await inLine(lease, 1000);
  assert.match(await failureOf(take(east, lease, "late", WAIT)), "has 1000 waiters, the limit");

  // It never runs, so these wait for its mirror, and etcd hears of none.
  const crowded = new LeaseStore(etcd, () => undefined);
  const crowd = Array.from({ length: 10_000 }, () => take(crowded, lease, "x").catch(() => {}));
  assert.match(await failureOf(take(crowded, lease, "late")), "has 10000 waiters, the limit");
  await Promise.all(crowd);
});

test("a dead replica's grant expires and its waiter leaves the line, with no one's help", async () => {
  assert.ok((await orphanedFor) >= 2000, "a grant lasts for its whole TTL");
  assert.ok(BigInt(await take(east, orphan, "heir", WAIT)) > BigInt(stale));
  assert.match(await failureOf(east.renew(orphan, stale, alice)), "has expired or was released");
});

test("holders and waiters keep their places across a restart of etcd", async () => {
  const lease = catalog.set("restart");
  const token = await take(east, lease, "holder");
  const waiter = take(west, lease, "waiter", WAIT);
  await inLine(lease, 1);
  await servers[0].kill();
  assert.match(await failureOf(east.renew(lease, token, alice)), "etcd is unavailable");
  await servers[0].start();
  await eventually(() => east.renew(lease, token, alice));
  await east.release(lease, token, alice);
  assert.ok(BigInt(await waiter) > BigInt(token));
});

test("tokens do not go back when etcd's data does", async () => {
  const lease = catalog.set("restored");
  await eventually(() => !east.mirror.failure);
  const before = await take(east, lease, "before");
  const blank = catalog.replica((await startEtcd({ dir: scratchDir() })).urls);
  assert.ok(BigInt(await take(blank, lease, "after", WAIT)) > BigInt(before));
});

test.run();
