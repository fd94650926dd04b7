import { test } from "uvu";
import * as assert from "uvu/assert";
import { gb200 } from "../scheduling/fixtures.ts";
import { pageOf } from "./page.ts";
import { readQueues } from "./queues.ts";
import { simulate } from "./simulate.ts";
import { readTrace } from "./trace.ts";

function run(rows, scenario?) {
  const trace = readTrace(
    Buffer.from(["submit_seconds,duration_seconds,gpus,queue,priority", ...rows].join("\n")),
  );
  return simulate(trace, { nodes: [gb200(0), gb200(1)], queues: [], topology: "required", ...scenario });
}
const waitsOf = ({ waitBySize }) =>
  Object.fromEntries(waitBySize.map((size) => [size.gpus, size.meanSeconds]));

test("with limits a short job backfills, which the baseline never lets it", () => {
  const rows = ["0,100,4", "10,100,8", "20,50,1"];
  const { tutti, baseline } = run(rows, { limitFactor: 1 });
  assert.equal(
    [waitsOf(tutti), tutti.makespanSeconds, tutti.utilisation],
    [{ 1: 0, 4: 0, 8: 90 }, 200, 1250 / 1600],
  );
  assert.equal([waitsOf(baseline), baseline.utilisation], [{ 1: 180, 4: 0, 8: 90 }, 1250 / 2000]);
  assert.equal([tutti.timeline.busyGpus[30], tutti.timeline.waitingGpus[30]], [5, 8]);
  assert.equal(waitsOf(run(rows).tutti), waitsOf(baseline));
});

test("a preempted job starts over, and its lost work is not utilisation", () => {
  const { tutti, baseline } = run(["0,100,8", "30,10,4,,1"]);
  assert.equal([tutti.preemptions, tutti.lostGpuSeconds, waitsOf(tutti)], [1, 240, { 4: 0, 8: 10 }]);
  assert.equal([tutti.utilisation, baseline.preemptions], [840 / (8 * 140), 0]);
});

test("queues come from GpuQueue manifests", () => {
  const owner = "{kind: GpuQueue, metadata: {name: owner}, spec: {quotas: [{model: GB200, guaranteed: 8}]}}";
  const queues = readQueues(Buffer.from(`kind: Namespace\n---\n{kind: List, items: [${owner}]}`));
  const { tutti } = run(["0,100,8,guest", "30,10,8,owner"], { queues });
  assert.equal(
    tutti.waitByQueue.map(({ queue, meanSeconds }) => [queue, meanSeconds]),
    [
      ["guest", 10],
      ["owner", 0],
    ],
  );
  assert.throws(
    () => readQueues(Buffer.from(owner.replace("8", "-8"))),
    /GpuQueue 1: spec.quotas\[0\].guaranteed/,
  );
});

test("a job that can never fit is left out and named", () => {
  const { jobs, skipped, baseline } = run(["0,10,12", "0,0,1", "5,10,7"]);
  assert.equal([jobs, baseline.wait.maxSeconds], [2, 0]);
  assert.equal(skipped, [
    { line: 2, message: "can never fit this fleet: needs 3 nodes; the GB200 pool has 2" },
  ]);
  assert.throws(() => run(["0,10,9999999999"]), /no job can start; line 2 can never fit/);
});

test("the page draws both policies, and keeps names as text", () => {
  const page = pageOf(run(["0,0,1,<script>", "0,0,1"]), "<b>");
  assert.is(page.match(/<polyline/g).length, 4);
  assert.not.match(page, /<script>|<b>|NaN|undefined/);
});

test.run();
