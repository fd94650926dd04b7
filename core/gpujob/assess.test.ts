import { test } from "uvu";
import * as assert from "uvu/assert";
import { assess } from "./assess.ts";
import { outOfTheWayAt } from "./workers.ts";

const START = "2026-01-01T00:00:00Z";
const timeouts = {
  unschedulableMs: 10_000,
  bindMs: 300_000,
  startMs: 1_800_000,
  notReadyMs: 15_000,
  unreachableMs: 60_000,
};
const after = (seconds) => Date.parse(START) + seconds * 1000;

const node = (status = "True") => ({
  metadata: {},
  status: { conditions: [{ type: "Ready", status, lastTransitionTime: START }] },
});
const pod = (status = { phase: "Running" }, metadata = {}, nodeName = "a") => ({
  metadata: { name: "p", creationTimestamp: START, ...metadata },
  spec: { nodeName },
  status,
});
const exited = (exitCode) => [{ name: "main", state: { terminated: { exitCode } } }];

function look(
  ranks,
  { nodes = { a: node(), b: node() }, seconds = 1, launched = true, spec = {}, succeeded = [] } = {},
) {
  const job = { spec, status: { startedAt: START, placement: { nodes: ["a", "b"] } } };
  const found = assess({
    job,
    ranks,
    node: (name) => nodes[name],
    launched,
    succeeded: new Set(succeeded),
    timeouts,
    now: after(seconds),
  });
  return found.cause ? `${found.is} ${found.cause.reason}` : found.is;
}

test("a gang runs while no worker is still starting, and succeeds when all have", () => {
  const done = pod({ phase: "Succeeded" });
  assert.is(look([pod(), pod({ phase: "Pending" })]), "starting");
  assert.is(look([pod(), done]), "running");
  assert.is(look([done, done], { nodes: {} }), "succeeded");
});

test("a missing pod was deleted only if it was ever made", () => {
  assert.is(look([pod(), undefined], { launched: false }), "starting");
  assert.is(look([pod(), undefined]), "disrupted PodDeleted");
});

test("a finished worker's pod may be deleted, or its node lost, while the others work on", () => {
  const done = pod({ phase: "Succeeded" }, { deletionTimestamp: START });
  for (const gone of [done, undefined])
    assert.is(look([pod(), gone], { nodes: { a: node() }, succeeded: [1] }), "running");
});

test("a worker that exits with 0 because it was told to stop has not finished", () => {
  const stopped = pod({ phase: "Succeeded" }, { deletionTimestamp: START });
  assert.is(look([pod({ phase: "Succeeded" }), stopped]), "disrupted PodDeleted");
});

test("a gang that is still being bound is not late, nor is a pod whose claims are still being made", () => {
  const scheduled = (condition, nodeName) =>
    pod({ phase: "Pending", conditions: [{ type: "PodScheduled", ...condition }] }, {}, nodeName);
  const bound = scheduled({ lastTransitionTime: new Date(after(200)).toISOString() }, "a");
  const unbound = pod({}, {}, "");
  assert.is(look([bound, unbound], { seconds: 499 }), "starting");
  assert.is(look([bound, unbound], { seconds: 500 }), "disrupted Unschedulable");
  assert.is(look([bound, pod()], { seconds: 1999 }), "starting");
  assert.is(look([bound, pod()], { seconds: 2000 }), "disrupted StartTimeout");
  const message =
    '0/2 nodes are available: waiting for ephemeral volume controller to create the persistentvolumeclaim "x"';
  assert.is(look([bound, scheduled({ reason: "Unschedulable", message }, "")], { seconds: 250 }), "starting");
});

test("a crash beside a lost node or an eviction is free", () => {
  const crashed = pod({ phase: "Failed", containerStatuses: exited(1) });
  assert.is(look([crashed, pod()]), "crashed WorkerFailed");
  assert.is(look([crashed, pod()], { nodes: { a: node(), b: node("Unknown") } }), "disrupted NodeLost");
  for (const reason of ["Evicted", "OutOfnvidia.com/gpu", "UnexpectedAdmissionError", "Terminated"]) {
    assert.is(look([crashed, pod({ phase: "Failed", reason })]), "disrupted Evicted");
  }
});

test("a dead container fails a worker whose other containers live on, but a restarting sidecar does not", () => {
  assert.is(look([pod(), pod({ phase: "Running", containerStatuses: exited(137) })]), "crashed WorkerFailed");
  assert.is(look([pod(), pod({ phase: "Running", containerStatuses: exited(0) })]), "running");
  assert.is(look([pod(), pod({ phase: "Running", initContainerStatuses: exited(1) })]), "running");
});

test("a node that is not ready for a moment, as while its kubelet restarts, is not lost", () => {
  const nodes = { a: node(), b: node("False") };
  assert.is(look([pod(), pod()], { nodes, seconds: 14 }), "running");
  assert.is(look([pod(), pod()], { nodes, seconds: 15 }), "disrupted NodeLost");
});

test("a pod that is turned away gets seconds to bind, and one that is only slow gets minutes", () => {
  const conditions = [{ type: "PodScheduled", status: "False", reason: "Unschedulable" }];
  const [refused, slow] = [pod({ conditions }, {}, ""), pod({}, {}, "")];
  assert.is(look([pod(), refused], { seconds: 9 }), "starting");
  assert.is(look([pod(), refused], { seconds: 10 }), "disrupted Unschedulable");
  assert.is(look([pod(), slow], { seconds: 299 }), "starting");
  assert.is(look([pod(), slow], { seconds: 300 }), "disrupted Unschedulable");
});

test("a bound pod that never starts withdraws the gang, unless an init container is at work", () => {
  const initialising = pod({ phase: "Pending", initContainerStatuses: [{ name: "fetch", state: {} }] });
  assert.is(look([pod(), pod({ phase: "Pending" })], { seconds: 1799 }), "starting");
  assert.is(look([pod(), pod({ phase: "Pending" })], { seconds: 1800 }), "disrupted StartTimeout");
  assert.is(look([pod(), initialising], { seconds: 1800 }), "starting");
});

test("a pod that is evicted for outgrowing its own limit has crashed", () => {
  const message = 'Usage of EmptyDir volume "scratch" exceeds the limit "1Gi". ';
  assert.is(look([pod(), pod({ phase: "Failed", reason: "Evicted", message })]), "crashed WorkerFailed");
});

test("maxRuntime counts from the placement", () => {
  assert.is(look([pod(), pod()], { spec: { maxRuntime: "1m" }, seconds: 59 }), "running");
  assert.is(look([pod(), pod()], { spec: { maxRuntime: "1m" }, seconds: 60 }), "overdue DeadlineExceeded");
});

test("only on a lost node does a terminating pod stop holding up a restart, a minute after its grace period", () => {
  const terminating = pod(undefined, { deletionTimestamp: START });
  assert.is(outOfTheWayAt(terminating, true, 60_000), after(60));
  assert.is(outOfTheWayAt(terminating, false, 60_000), Number.POSITIVE_INFINITY);
  assert.is(outOfTheWayAt(pod(), true, 60_000), Number.POSITIVE_INFINITY);
});

test.run();
