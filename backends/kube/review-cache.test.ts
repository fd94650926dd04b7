import { setImmediate } from "node:timers/promises";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { ReviewCache } from "./review-cache.ts";

function setUp() {
  const world = { now: 0, asked: 0, truth: () => true };
  const answers = new ReviewCache(10_000, () => world.now);
  const ask = async () => ++world.asked && world.truth();
  const at = (now) => {
    world.now = now;
    return answers.get("key", ask);
  };
  return { world, at };
}

test("those who ask together share one answer, which is renewed ahead of time", async () => {
  const { world, at } = setUp();
  await Promise.all([at(0), at(0)]);
  await at(7000);
  assert.is(world.asked, 1);
  world.truth = () => false;
  assert.is(await at(9000), true);
  await setImmediate();
  assert.is(await at(9001), false);
});

test("an answer is never used past its time, even when no new one can be had", async () => {
  const { world, at } = setUp();
  await at(0);
  world.truth = () => Promise.reject(new Error("down"));
  assert.is(await at(9000), true);
  assert.is(await at(10_000).catch(({ message }) => message), "down");
});

test("a refusal is kept for a second only", async () => {
  const { world, at } = setUp();
  world.truth = () => false;
  await at(0);
  world.truth = () => true;
  assert.equal([await at(500), await at(1000)], [false, true]);
});

test.run();
