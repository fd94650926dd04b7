import { test } from "uvu";
import * as assert from "uvu/assert";
import { callViolations } from "./call-checks.ts";
import { gpusPromisedTwice, partialGangs } from "./gang-checks.ts";
import { heapGrowth } from "./heap.ts";
import { followerViolations, logViolations, staleFences } from "./log-checks.ts";
import { SeededRandom } from "./random.ts";
import { settle } from "./settle.ts";
import { sessionViolations } from "./vote-checks.ts";

// Each test shows a sound history pass, then plants a fault in it. Leases' are in e2e/lease/history.test.ts.

test("a GPU promised twice is found, even for a moment", () => {
  const change = (owner, promised, version = "1") => ({ version, promises: [[owner, promised]] });
  const [a, release, b] = [change("a", { n: 3 }), change("a", {}), change("b", { n: 2 }, "7")];
  assert.equal(gpusPromisedTwice([a, release, b], { n: 4 }), []);
  assert.equal(gpusPromisedTwice([a, { ...b, reset: true }], { n: 4 }), []);
  assert.equal(gpusPromisedTwice([a, b, release], { n: 4 }), [
    "at version 7, 5 GPUs of n's 4 were promised, to a, b",
  ]);
});

test("a gang with a worker missing, doubled, misplaced, stuck or left over is found", () => {
  const gang = { name: "a", phase: "Running", nodes: ["x", "y"] };
  const [first, second] = gang.nodes.map((node, rank) => ({ job: "a", rank, node, running: true }));
  assert.equal(partialGangs([gang], [second, first]), []);
  assert.equal(partialGangs([gang], [first]), ["a has workers [0 on x], and should have [0 on x, 1 on y]"]);
  for (const rest of [[second, second], [{ ...second, node: "x" }], [{ ...second, running: false }]]) {
    assert.is(partialGangs([gang], [first, ...rest]).length, 1);
  }
  assert.is(partialGangs([{ ...gang, phase: "Succeeded" }], [first]).length, 1);
  assert.is(partialGangs([], [first]).length, 1);
});

const stored = (...keys) => keys.map((key, index) => ({ key, index, hash: `${key}@${index}` }));
const acked = (key, index, askedAt) => ({
  keys: [key],
  askedAt,
  ack: { at: askedAt + 1, refs: [{ index, hash: `${key}@${index}` }] },
});

test("an entry that is lost, doubled, moved, invented, torn or reordered is found", () => {
  const appends = [acked("a", 0, 0), acked("b", 1, 2), { keys: ["c", "d"], askedAt: 4 }];
  const check = (...keys) => logViolations(appends, stored(...keys));
  assert.equal([check("a", "b"), check("a", "b", "c", "d")], [[], []]);
  assert.equal(check("a"), ["b was acknowledged at 1, and is lost"]);
  assert.equal(check("a", "b", "a"), ["a is stored 2 times, at 0 and 2"]);
  assert.equal(check("a", "c", "d", "b"), ["b is not what was acknowledged at 1"]);
  assert.equal(check("a", "b", "z"), ["z is stored, and nobody wrote it"]);
  for (const half of ["c", "d"])
    assert.equal(check("a", "b", half), ["the batch c, d is not stored in one piece"]);
  assert.equal(logViolations([acked("a", 0, 2), acked("b", 1, 0)], stored("a", "b")), [
    "a comes before b, which was done before it began",
  ]);
});

test("a follower that skipped an entry is found", () => {
  const [a, b, c] = stored("a", "b", "c");
  assert.equal(followerViolations([a, b], [a, b, c]), []);
  assert.equal(followerViolations([a, c], [a, b, c]), ["a follower's entry 1 is not the Log's"]);
});

test("a write under an older grant is found", () => {
  assert.equal(staleFences(["9", "9", "10"]), []);
  assert.equal(staleFences(["10", "9"]), ["an append with token 9 was stored after one with 10"]);
});

test("a session with no record, two, or two different ends is found", () => {
  const session = { name: "s", end: "Approved", told: ["Approved"] };
  const record = { session: "s", end: "Approved" };
  assert.equal(sessionViolations([session], [record]), []);
  assert.equal(sessionViolations([session], []), ["session s has 0 records"]);
  assert.equal(sessionViolations([session], [record, record]), ["session s has 2 records"]);
  assert.equal(sessionViolations([session], [{ ...record, end: "Escalated" }]), [
    "session s ended as Approved and as Escalated",
  ]);
  assert.is(sessionViolations([{ ...session, told: ["Rejected"] }], [record]).length, 1);
});

test("a call that ran twice, unlogged, against its refusal, or for another caller is found", () => {
  const check = (told, runs, logged = ["1"]) => callViolations([{ key: "1", told }], runs, logged);
  assert.equal(
    [check({ echo: "1" }, ["1"]), check("nothing", ["1"]), check("did not run", [])],
    [[], [], []],
  );
  assert.equal(check("nothing", ["1", "1"]), ["call 1 ran 2 times"]);
  assert.equal(check("nothing", ["1"], []), ["call 1 ran, and is not in the write-ahead log"]);
  assert.equal(check("did not run", ["1"]), ["call 1 ran, though its caller was told otherwise"]);
  assert.equal(check({ echo: "2" }, ["1"]), ["call 1 got an answer that is not its own"]);
});

test("a heap that keeps growing is found, and one that fills up and stays is not", () => {
  assert.equal(heapGrowth([40, 50, 60, 70, 70, 70, 70, 71]), []);
  assert.equal(heapGrowth([40, 42, 44, 46, 48, 50, 52, 54]), ["its heap still grew, from 48.0 to 52.0 MiB"]);
  assert.equal(heapGrowth([70, 70, 70, 70, 70, 70, 70, 76]), []);
  assert.equal(heapGrowth([70, 70, 70, 70, 70, 76, 71.5, 76]), [
    "its heap still grew, from 70.0 to 71.5 MiB",
  ]);
});

test("what does not settle in time is found", async () => {
  const answers = [["a is Pending"], []];
  assert.equal(await settle([async () => answers.shift()], performance.now(), 60_000), []);
  assert.equal(await settle([async () => ["a is Pending"]], performance.now(), 5), [
    "5ms after the last fault, a is Pending",
  ]);
});

test("a seed decides the faults, and every kind comes before any comes again", () => {
  const deal = (seed) => new SeededRandom(seed, "etcd").deal([1, 2, 3, 4, 5]).take(5).toArray();
  assert.equal(deal(1), deal(1));
  assert.not.equal(deal(1), deal(2));
  assert.equal(deal(1).toSorted(), [1, 2, 3, 4, 5]);
});

test.run();
