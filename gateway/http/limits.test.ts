import { test } from "uvu";
import * as assert from "uvu/assert";
import { Capacity, RateLimit } from "./limits.ts";

const refusedWith = (status, message) => (error) => error.status === status && error.message === message;

test("a caller has a second's worth of calls, and earns them back evenly", () => {
  const rate = new RateLimit(2, "calls");
  const over = refusedWith(429, "ann is over the limit of 2 calls a second");
  rate.take("ann", 0);
  rate.take("ann", 0);
  // A newcomer clears out idle callers, and must not clear this one's debt.
  rate.take("bob", 499);
  assert.throws(() => rate.take("ann", 499), over);
  rate.take("ann", 501);
  assert.throws(() => rate.take("ann", 501), over);
});

test("callers who have been idle for a second are forgotten", () => {
  const rate = new RateLimit(2, "calls");
  for (let caller = 0; caller < 100; caller++) rate.take(`peer-${caller}`, caller * 250);
  assert.is(rate.callers, 4);
});

test("one caller can take half of a capacity, and gives an amount back once", () => {
  const streams = new Capacity(4, "open streams");
  const [release] = ["ann", "ann", "bob", "cy"].map((caller) => streams.take(caller));
  assert.throws(() => streams.take("ann"), refusedWith(429, "ann is over the limit of 2 open streams"));
  assert.throws(() => streams.take("di"), refusedWith(503, "this replica is at its limit of 4 open streams"));
  release();
  release();
  assert.is(streams.used, 3);
});

test.run();
