import { test } from "uvu";
import * as assert from "uvu/assert";
import { EXIT_CODE_ANNOTATION, nextStep, RUN_FOR_ANNOTATION, STOP_TAKES_ANNOTATION } from "./pod-life.ts";

function stepOf({ phase = "Running", ranMs = 0, spec = {}, ...metadata }) {
  const pod = { metadata, spec: { containers: [{ name: "main", image: "x" }], ...spec }, status: { phase } };
  return nextStep(pod, { runningForMs: ranMs, stoppingForMs: 0 }, new Date(0));
}
const exitCodeOf = ({ status }) => status.containerStatuses[0].state.terminated.exitCode;

test("a pod starts, and then runs until it is deleted", () => {
  assert.is(stepOf({ phase: "Pending" }).status.phase, "Running");
  assert.equal(stepOf({ ranMs: 1e9 }), { do: "wait", ms: Infinity });
});

test("run-for ends it well, unless exit-code says otherwise", () => {
  const annotations = { [RUN_FOR_ANNOTATION]: "2s" };
  assert.equal(stepOf({ annotations, ranMs: 500 }), { do: "wait", ms: 1500 });
  assert.is(stepOf({ annotations, ranMs: 2000 }).status.phase, "Succeeded");
  const failed = stepOf({ annotations: { [EXIT_CODE_ANNOTATION]: "3" } });
  assert.equal([failed.status.phase, exitCodeOf(failed)], ["Failed", 3]);
});

test("activeDeadlineSeconds ends it when that comes first", () => {
  const step = stepOf({
    annotations: { [RUN_FOR_ANNOTATION]: "1h" },
    spec: { activeDeadlineSeconds: 1 },
    ranMs: 1000,
  });
  assert.is(step.status.reason, "DeadlineExceeded");
});

test("a bad annotation fails the pod, and is named", () => {
  assert.match(
    stepOf({ annotations: { [RUN_FOR_ANNOTATION]: "soon" } }).status.message,
    /run-for: "soon" is not a duration/,
  );
  assert.match(stepOf({ annotations: { [EXIT_CODE_ANNOTATION]: "256" } }).status.message, /exit-code: "256"/);
});

test("a deleted pod is stopped first, and removed second", () => {
  assert.equal(stepOf({ deletionTimestamp: "now", annotations: { [STOP_TAKES_ANNOTATION]: "3s" } }), {
    do: "wait",
    ms: 3000,
  });
  assert.is(exitCodeOf(stepOf({ deletionTimestamp: "now" })), 143);
  assert.equal(stepOf({ deletionTimestamp: "now", phase: "Failed" }), { do: "remove" });
});

test.run();
