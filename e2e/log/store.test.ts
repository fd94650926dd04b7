import { spawnSync } from "node:child_process";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { archiveExpired } from "../../backends/jetstream/log/retention.ts";
import { toBase64 } from "../../core/log/bytes.ts";
import { canonicalJson } from "../../core/log/entry.ts";
import { parseCheckpoint } from "../../core/log/note.ts";
import { startNats } from "../../sandbox/nats.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { append, createLog, entriesOf, numbered, replica, verify } from "./support.ts";

const server = await startNats({ dir: scratchDir() });
const [one, two] = [replica(server.urls), replica(server.urls)];
const indexes = (items) => items.map(({ index }) => index);

const take = async (queue, options) => (await queue.next(options)).deliveries;

async function pair(name) {
  const address = await createLog(one.store, name);
  return [one.store.open(address), two.store.open(address)];
}

async function expire(log, retention) {
  await one.store.streams.createArchive(log.address, 1);
  const { firstIndex } = await archiveExpired(
    log,
    await log.tree.head(),
    await log.stream.state(),
    retention,
  );
  await log.stream.purge(firstIndex);
  return firstIndex;
}

test("writers on two replicas make one order, and share commits", async () => {
  const logs = await pair();
  const writers = Array.from({ length: 32 }, async (_, writer) => {
    const refs = [];
    for (const entry of numbered(10, writer * 10)) refs.push(...(await append(logs[writer % 2], [entry])));
    return refs;
  });
  const refs = (await Promise.all(writers)).flat();
  const entries = await Array.fromAsync(entriesOf(logs[0]));
  assert.equal(
    refs.map(({ index }) => [entries[index].data, entries[index].hash]),
    refs.map(({ hash }, value) => [value, hash]),
  );
  assert.ok(entries.filter(({ signature }) => signature).length <= 80);
  assert.is((await verify(logs[1])).size, 320);
});

test("a few lone appends are written one by one, and more share a commit", async () => {
  const [log] = await pair();
  for (const count of [4, 5]) await Promise.all(numbered(count).map((entry) => append(log, [entry])));
  const commitEnds = (await log.read()).entries.filter(({ signature }) => signature);
  assert.equal(indexes(commitEnds), [0, 1, 2, 3, 8]);
});

test("a Log takes 64 groups, and names the limit to the next", async () => {
  const [log] = await pair();
  await Promise.all(Array.from({ length: 64 }, (_, number) => log.queue(`g${number}`).next()));
  assert.match(await failureOf(log.queue("more").next()), "at most 64 groups");
});

test("across a restart of NATS, a repeated id gets the first answer, and a follower each entry once", async () => {
  const [a, b] = await pair();
  const entry = (id) => ({ type: "t", id });
  const first = await append(a, ["x", "y\r\n z"].map(entry));
  const stop = new AbortController();
  const seen = [];
  const following = (async () => {
    for await (const page of b.follow({ start: 1, signal: stop.signal })) seen.push(...indexes(page.entries));
  })();
  assert.equal(await append(b, [entry("x")]), [first[0]]);
  await append(a, numbered(1));
  await eventually(() => seen.length === 2);
  await server.servers[0].restart();
  assert.equal(indexes(await append(b, ["new", "y\r\n z", "x"].map(entry))), [3, 1, 0]);
  const racing = await Promise.all([a, b, a, b].map((log) => append(log, [entry("race")])));
  assert.equal(indexes(racing.flat()), [4, 4, 4, 4]);
  assert.is((await verify(a)).size, 5);
  await eventually(() => assert.equal(seen, [1, 2, 3, 4]));
  stop.abort();
  await following;
});

test("a commit whose answer never came is stored once, without an id", async () => {
  const [log] = await pair();
  await append(log, numbered(1));
  const { connection } = one.nats.clients();
  const request = connection.request;
  connection.request = async (...args) => {
    connection.request = request;
    await request.apply(connection, args);
    throw new Error("timeout");
  };
  assert.equal(indexes(await append(log, numbered(2))), [1, 2]);
  assert.is((await verify(log)).size, 3);
});

test("a stale fence is refused by a replica that never saw the newer one", async () => {
  const [a, b] = await pair();
  const fence = (token) => ({ lease: "writer", token });
  const stored = await append(a, [{ type: "t", id: "early" }], fence("5"));
  a.hear = () => {};
  await append(b, numbered(1), fence("6"));
  assert.match(await failureOf(append(a, numbered(1), fence("5"))), "stale: the Log has seen 6");
  assert.equal(await append(a, [{ type: "t", id: "early" }], fence("5")), stored);
  assert.is((await verify(a)).size, 2);
});

test("any type is only text, and is filtered and counted without a scan", async () => {
  const [log] = await pair("dots.in.a.name");
  const types = ["a", "a.b", "*", ">", "a b\r\n", "é%2E", "a"];
  await append(
    log,
    types.map((type) => ({ type })),
  );
  for (const type of types) {
    const wanted = types.flatMap((other, index) => (other === type ? index : []));
    assert.equal(indexes((await log.read({ type })).entries), wanted);
  }
  assert.equal(indexes((await log.reader.scan({ start: 0, types: ["*", "é%2E"] })).entries), [2, 5]);
  const page = await log.read({ start: 1, end: 5, limit: 2 });
  assert.equal([indexes(page.entries), page.next, page.total], [[1, 2], 3, 7]);
  const counts = await log.counts();
  assert.equal(Object.fromEntries(counts.types), { a: 2, "a.b": 1, "*": 1, ">": 1, "a b\r\n": 1, "é%2E": 1 });
  assert.equal([...counts.authors], [["alice", 7]]);
});

test("the largest append is taken, read back in pages, and more than can wait is refused", async () => {
  const [log] = await pair("a".repeat(253));
  const largest = Array(32).fill({ type: "t", data: "x".repeat(256 * 1024 - 2) });
  const outcomes = await Promise.allSettled([1, 2, 3, 4].map(() => append(log, largest)));
  assert.equal(
    outcomes.map(({ reason }) => reason?.problem),
    [undefined, undefined, undefined, "busy"],
  );
  const page = await log.read();
  assert.equal([page.entries.length, page.next, page.total], [16, 16, 96]);
  assert.equal(indexes((await log.newest(50)).entries).slice(-1), [95]);
  assert.is((await append(log, numbered(1000))).at(-1).index, 1095);
});

test("many large reads at once take turns, and NATS keeps the connection", async () => {
  const [log] = await pair();
  await append(log, Array(16).fill({ type: "t", data: "x".repeat(250 * 1024) }));
  const { connection } = one.nats.clients();
  const read = async () => (await log.reader.messages({ start: 0, end: 16 })).messages.length;
  assert.equal(await Promise.all(Array.from({ length: 40 }, read)), Array(40).fill(16));
  assert.is(one.nats.clients().connection, connection);
});

test("a stream of a newer format is refused by name, and left as it is", async () => {
  const [log, other] = await pair();
  await append(log, numbered(2));
  const { streams } = one.nats.clients().manager;
  const { metadata } = (await streams.info(log.stream.name)).config;
  await streams.update(log.stream.name, { metadata: { ...metadata, "tutti.dev/format": "2" } });
  const refusal = `the stream ${log.stream.name} has storage format 2, and this release reads up to 1; upgrade Tutti`;
  // A replica that has the Log open hears of the change.
  await eventually(async () => assert.is(await failureOf(log.inclusionProof(0, 2)), refusal));
  for (const call of [
    () => append(log, numbered(1)),
    () => append(other, numbered(1)),
    () => other.read(),
    () => other.follow({ start: 0, signal: new AbortController().signal }).next(),
    () => other.checkpoint(),
    () => other.queue("workers").next(),
    () => other.stream.purge(1),
    () => two.store.streams.handOver(log.address, "another"),
  ]) {
    assert.is(await failureOf(call()), refusal, `${call}`);
  }
  const { state, config } = await streams.info(log.stream.name);
  assert.equal([state.messages, state.consumer_count, config.metadata["tutti.dev/format"]], [2, 0, "2"]);
});

test("a group gets each entry until it is acknowledged, and no other group's receipt", async () => {
  const [a, b] = await pair();
  await append(a, numbered(3));
  const shares = [await take(a.queue("sharing"), { limit: 2 }), await take(b.queue("sharing"), { limit: 2 })];
  assert.equal(
    shares.map((share) => indexes(share.map(({ entry }) => entry))),
    [[0, 1], [2]],
  );

  const taken = await take(a.queue("workers"), { limit: 3, ackWaitMs: 200 });
  await b.queue("workers").acknowledge([taken[0].receipt, taken[2].receipt]);
  const [again] = await take(b.queue("workers"), { waitMs: 20_000 });
  assert.equal([again.entry.index, again.attempt], [1, 2]);
  assert.match(await failureOf(a.queue("others").acknowledge([again.receipt])), "not a receipt of the group");
  await a.queue("workers").acknowledge([again.receipt]);
  assert.equal(await take(a.queue("workers")), []);

  const ordered = a.queue("ordered");
  const [only, ...more] = await take(ordered, { limit: 5, start: 1, maxPending: 1 });
  assert.equal([only.entry.index, more], [1, []]);
  await ordered.acknowledge([only.receipt], "retry");
  assert.is((await take(ordered, { waitMs: 20_000 }))[0].entry.index, 1);
  await ordered.delete();
  assert.match(await failureOf(ordered.acknowledge([only.receipt])), "has no group ordered");
});

test("Go's sumdb accepts checkpoints and proofs, those of expired entries too", async () => {
  const [log, other] = await pair();
  const checkpoints = [];
  for (const count of [1, 6, 249, 1, 300, 143]) {
    await append(log, numbered(count));
    checkpoints.push(await log.checkpoint());
  }
  const entries = await Array.fromAsync(entriesOf(log));
  const { bytes } = await log.stream.state();
  const maxBytes = Math.round(bytes / 5);
  await expire(log, { maxBytes: bytes - 1000 });
  const firstIndex = await expire(log, { maxBytes });
  const state = await log.stream.state();
  assert.ok(
    firstIndex > 512 && state.bytes <= maxBytes && state.bytes > maxBytes - 1000,
    JSON.stringify(state),
  );
  assert.is((await verify(other, checkpoints[1])).firstIndex, firstIndex);

  const claims = {
    verifierKey: log.signer.verifierKey,
    checkpoint: checkpoints.at(-1),
    inclusions: [],
    consistencies: [],
  };
  for (const index of [0, 1, 255, 256, 511, firstIndex - 1, firstIndex, 699]) {
    const { hash, signature, ...fields } = entries[index];
    const hashes = (await other.inclusionProof(index, 700)).map(toBase64);
    claims.inclusions.push({ index, leaf: canonicalJson(fields), hashes });
  }
  for (const checkpoint of checkpoints) {
    const hashes = (await other.consistencyProof(parseCheckpoint(checkpoint).size, 700)).map(toBase64);
    claims.consistencies.push({ checkpoint, hashes });
  }
  const go = () =>
    spawnSync("go", ["run", "."], {
      cwd: `${import.meta.dirname}/sumdb`,
      input: JSON.stringify(claims),
      encoding: "utf8",
    });
  const accepted = go();
  assert.is(
    accepted.stdout,
    "size 700, 8 inclusions, 6 consistencies\n",
    accepted.error?.message ?? accepted.stderr,
  );
  claims.inclusions[3].leaf += " ";
  assert.match(go().stderr, "invalid transparency proof");
});

test("the chain and the fences go on after every entry has expired", async () => {
  const [a, b] = await pair();
  await append(a, numbered(5), { lease: "writer", token: "6" });
  const before = await a.checkpoint();
  assert.is(await expire(a, { cutoff: Date.now() + 60_000 }), 5);
  assert.equal((await b.read()).entries, []);
  assert.match(await failureOf(append(b, numbered(1), { lease: "writer", token: "5" })), "stale");
  await append(b, numbered(1));
  const { size, firstIndex } = await verify(b, before);
  assert.equal([size, firstIndex], [6, 5]);
});

test("a stream that was deleted, made again or written to by another takes no appends", async () => {
  const [log] = await pair();
  await append(log, numbered(2));
  await one.store.streams.delete(log.address);
  assert.match(await failureOf(append(log, numbered(1))), "was deleted");
  await createLog(one.store, log.address.name);
  assert.match(await failureOf(append(log, numbered(1))), "had 2 entries, and now ends after 0");
  await one.nats.clients().connection.request(`${log.stream.root}.t.mallory`, "{}");
  assert.match(await failureOf(log.checkpoint()), "not the end of a commit that Tutti made");
});

test.after(() => Promise.all([one.nats.close(), two.nats.close()]));
test.run();
