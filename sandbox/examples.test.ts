import { test } from "uvu";
import * as assert from "uvu/assert";
import { EXPECT_ANNOTATION, example, judge } from "./examples.ts";

function outcomeOf(status, { expect, apiVersion = "tutti.dev/v1" } = {}) {
  const metadata = { name: "a", generation: 1, annotations: expect ? { [EXPECT_ANNOTATION]: expect } : {} };
  return judge(example.parse({ apiVersion, kind: "Thing", metadata, status })).outcome;
}
const ready = (status) => [{ type: "Ready", status }];

test("one of our objects must be Ready, as of its latest generation", () => {
  assert.is(outcomeOf(undefined), "waiting");
  assert.is(outcomeOf({ observedGeneration: -1, conditions: ready("True") }), "waiting");
  assert.is(outcomeOf({ observedGeneration: 1, conditions: ready("False") }), "waiting");
  assert.is(outcomeOf({ observedGeneration: 1, conditions: ready("True") }), "reached");
});

test("the annotation names another phase or condition", () => {
  assert.is(outcomeOf({ phase: "Running", conditions: ready("True") }, { expect: "Succeeded" }), "waiting");
  assert.is(outcomeOf({ phase: "Pending", conditions: ready("False") }, { expect: "Pending" }), "reached");
  assert.is(
    outcomeOf({ conditions: [{ type: "Stalled", status: "True" }] }, { expect: "Stalled" }),
    "reached",
  );
});

test("an object that has ended otherwise is not waited for", () => {
  assert.is(outcomeOf({ phase: "Failed", conditions: ready("False") }), "missed");
});

test("an object of Kubernetes' own with no Ready condition only has to exist", () => {
  assert.is(outcomeOf(undefined, { apiVersion: "v1" }), "reached");
  assert.is(outcomeOf({ conditions: ready("False") }, { apiVersion: "v1" }), "waiting");
});

test.run();
