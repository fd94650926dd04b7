import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { admitted, excused, finished, interrupted, released, running } from "./transitions.ts";

const fresh = gpuJobs.status.parse({});
const placement = { model: "H100", nodes: ["a", "b"], domains: [] };
const cause = (reason) => ({ reason, message: "x".repeat(5000) });

test("each false start doubles the backoff up to five minutes, and running resets it", () => {
  let status = fresh;
  const pauses = [];
  for (let round = 0; round < 20; round++) {
    status = released(interrupted(admitted(status, placement, 0), cause("Refused"), 0));
    pauses.push(Date.parse(status.interruption.retryAt) / 1000);
  }
  assert.equal([...pauses.slice(0, 4), pauses.at(-1)], [1, 2, 4, 8, 300]);
  assert.equal([status.history.length, status.history.at(-1).sequence, status.restarts], [16, 40, 0]);
  assert.ok(gpuJobs.status.safeParse(status).success);
  const later = interrupted(running(admitted(status, placement, 0), 0), cause("NodeLost"), 0);
  assert.is(later.interruption.retryAt, undefined);
});

test("only a crash spends a restart, and it is given back if the hardware was to blame", () => {
  const live = running(admitted(fresh, placement, 0), 0);
  assert.is(interrupted(live, cause("Preempted"), 0).restarts, 0);
  const crashed = interrupted(live, cause("WorkerFailed"), 0);
  assert.equal([crashed.restarts, excused(crashed, cause("NodeLost"), 0).restarts], [1, 0]);
});

test("nodes that turned the gang away add up until it runs, and a wasted preemption backs off for minutes", () => {
  const turnedAway = (status, node, more) =>
    released(
      interrupted(
        admitted(status, placement, 0),
        { ...cause("Unschedulable"), avoidNodes: [node], ...more },
        0,
      ),
    );
  const twice = turnedAway(turnedAway(fresh, "a"), "b", { displacedOthers: true });
  assert.equal([twice.avoidNodes, Date.parse(twice.interruption.retryAt)], [["a", "b"], 240_000]);
  assert.is(running(admitted(twice, placement, 0), 0).avoidNodes, undefined);
});

test("a gang that had others preempted and then met a hardware fault tries again after a second", () => {
  for (const reason of ["NodeLost", "GpuFault"]) {
    const status = interrupted(admitted(fresh, placement, 0), { ...cause(reason), displacedOthers: true }, 0);
    assert.is(Date.parse(status.interruption.retryAt), 1000, reason);
  }
});

test("run time adds up over attempts", () => {
  const first = released(interrupted(admitted(fresh, placement, 0), cause("Preempted"), 60_000));
  assert.is(finished(admitted(first, placement, 100_000), undefined, 130_000).runSeconds, 90);
});

test.run();
