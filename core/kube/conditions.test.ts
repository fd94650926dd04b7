import { test } from "uvu";
import * as assert from "uvu/assert";
import { healthFacts, mergeConditions } from "./conditions.ts";

test("exactly one health condition holds, and only a change of truth moves its time", () => {
  const waiting = mergeConditions([], healthFacts({ state: "Reconciling", reason: "A" }), {
    now: 0,
    generation: 1,
  });
  const stalled = mergeConditions(waiting, healthFacts({ state: "Stalled", reason: "B" }), {
    now: 5000,
    generation: 2,
  });
  assert.equal(
    stalled.map(({ type, status, reason, lastTransitionTime }) => [type, status, reason, lastTransitionTime]),
    [
      ["Ready", "False", "B", "1970-01-01T00:00:00Z"],
      ["Reconciling", "False", "B", "1970-01-01T00:00:05Z"],
      ["Stalled", "True", "B", "1970-01-01T00:00:05Z"],
    ],
  );
});

test("a message too long for the schema is cut", () => {
  const facts = [{ type: "Ready", holds: false, reason: "A", message: "x".repeat(5000) }];
  assert.is(mergeConditions([], facts, { now: 0, generation: 1 })[0].message.length, 1024);
});

test.run();
