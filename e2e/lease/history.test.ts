import { test } from "uvu";
import * as assert from "uvu/assert";
import { violations } from "./history.ts";

const tenure = (holder, token, from, until) => ({ holder, token, askedAt: 0, from, until });

test("a sound history has no violations", () => {
  assert.equal(violations([tenure("b", "10", 5, 9), tenure("a", "9", 1, 5)], 1), []);
  assert.equal(violations([tenure("a", "10", 1, 6), tenure("b", "9", 2, 9)], 2), []);
});

test("each planted fault is found", () => {
  const first = tenure("a", "9", 1, 6);
  assert.equal(violations([first, tenure("b", "10", 5, 9)], 1), ["held at once by a (9), b (10)"]);
  assert.equal(violations([first, tenure("b", "9", 7, 9)], 1), ["token 9 was granted twice"]);
  assert.equal(violations([first, tenure("b", "8", 7, 9)], 1), ["b (8) came after a (9)"]);
  assert.equal(violations([first, { ...tenure("b", "8", 7, 9), askedAt: 2 }], 2), ["b (8) came after a (9)"]);
});

test.run();
