import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { obstacle } from "./describe.ts";
import { contendersOf, FIRST_HEAD, headAfter, nextMove, nextToken } from "./queue.ts";

const who = (id, holder = id) => ({ id, kind: "Client", holder, owner: "alice" });
const lock = (capacity) => ({ uid: "u", mode: "Lock", capacity, ttlSeconds: 15 });
const barrier = (capacity) => ({ ...lock(capacity), mode: "Barrier" });
const queueOf = (held, waiting, head = FIRST_HEAD) => ({
  head,
  holders: [...held].map((id) => who(id)),
  waiters: [...waiting].map((id, index) => ({ ...who(id), arrival: index + 1 })),
});
const moves = (queue, terms, ids) => [...ids].map((id) => nextMove([{ queue, terms }], who(id))).join(" ");

test("free places go to the front of the line, and a newcomer gets only what is left", () => {
  assert.is(moves(queueOf("a", "bc"), lock(2), "abcz"), "Hold Enter Wait Join");
  assert.is(moves(queueOf("a", "bc"), lock(4), "abcz"), "Hold Enter Enter Enter");
});

test("every waiter who could enter is a contender, and a lock has no more of those than places", () => {
  for (const terms of [lock(1), lock(3), barrier(2), barrier(4)]) {
    for (const queue of [queueOf("", "bcde"), queueOf("a", "bcde")]) {
      const contenders = contendersOf(queue, terms).map(({ id }) => id);
      const others = [..."bcde"].filter((id) => !contenders.includes(id));
      assert.not.match(moves(queue, terms, others), "Enter");
      if (terms.mode === "Lock") assert.is(contenders.length, terms.capacity);
    }
  }
});

test("over capacity or closed, holders stay and no one enters", () => {
  assert.is(moves(queueOf("ab", "c"), lock(1), "abc"), "Hold Hold Wait");
  assert.is(moves(queueOf("a", "c"), { ...lock(9), closed: "revoked" }, "ac"), "Hold Wait");
});

test("a claim that is listed but not yet in line is ahead of newcomers only", () => {
  const claimed = (capacity) => ({ ...lock(capacity), claims: ["freeze"] });
  assert.is(moves(queueOf("", ""), claimed(1), "z"), "Wait");
  assert.is(moves(queueOf("", ""), claimed(2), "z"), "Enter");
  assert.is(moves(queueOf("", "a"), claimed(1), "a"), "Enter");
  assert.is(moves(queueOf(["claim:freeze"], ""), claimed(1), "z"), "Join");
});

test("a barrier passes whole rounds", () => {
  assert.is(moves(queueOf("", "a"), barrier(3), "az"), "Wait Join");
  assert.is(moves(queueOf("", "ab"), barrier(3), "abz"), "Wait Wait Enter");
  const crowded = queueOf("", "abcd");
  assert.is(moves(crowded, barrier(3), "abcdz"), "Enter Enter Enter Wait Join");
  const head = headAfter(crowded, barrier(3), who("b"), 0);
  const rest = { ...crowded, head, waiters: crowded.waiters.filter(({ id }) => id !== "b") };
  assert.is(moves(rest, barrier(3), "acdz"), "Enter Enter Wait Join");
  assert.is(headAfter(rest, barrier(3), who("a"), 0).passedThrough, 3);
});

test("one party does not fill a barrier by asking twice", () => {
  assert.is(nextMove([{ queue: queueOf("", "a"), terms: barrier(2) }], who("again", "a")), "Join");
});

test("tokens grow when the clock goes back, and when the counter does", () => {
  assert.is(nextToken("1700000000000000", 1_600_000_000_000), "1700000000000001");
  assert.is(nextToken("0", 1_700_000_000_001), "1700000000001000");
});

test("an obstacle names holders and counts those ahead", () => {
  const message = obstacle("gpu", queueOf("abcd", "ef"), lock(4), who("f"));
  assert.is(message, "Lease gpu is held by a, b, c and 1 more, with 1 waiting ahead");
  assert.is(obstacle("gpu", queueOf("", "f"), lock(1), who("f")), undefined);
});

test("claimants that each want several Leases never deadlock, and never overfill one", async () => {
  const wishes = fc.array(fc.subarray([0, 1, 2], { minLength: 1 }), { minLength: 1, maxLength: 8 });
  const property = fc.property(wishes, fc.array(fc.nat(), { maxLength: 40 }), (wanted, schedule) => {
    const leases = [1, 1, 2].map((capacity) => ({ queue: queueOf("", ""), terms: lock(capacity) }));
    const done = new Set();
    let revision = 0;
    const step = (id) => {
      const mine = wanted[id].map((index) => leases[index]);
      const move = done.has(id) ? "Wait" : nextMove(mine, who(id));
      revision++;
      if (move === "Hold") done.add(id);
      for (const lease of move === "Wait" ? [] : mine) {
        lease.queue = afterMove(lease.queue, move, { ...who(id), arrival: revision });
        assert.ok(lease.queue.holders.length <= lease.terms.capacity);
      }
    };
    for (const pick of schedule) step(pick % wanted.length);
    for (let turn = 0; turn < 3 * wanted.length ** 2; turn++) step(turn % wanted.length);
    assert.is(done.size, wanted.length);
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

function afterMove({ head, holders, waiters }, move, claimant) {
  const others = (list) => list.filter(({ id }) => id !== claimant.id);
  return {
    head,
    holders: move === "Enter" ? [...holders, claimant] : others(holders),
    waiters: move === "Join" ? [...waiters, claimant] : others(waiters),
  };
}

test.run();
