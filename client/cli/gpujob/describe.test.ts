import { test } from "uvu";
import * as assert from "uvu/assert";
import { describeAnswer } from "./describe.ts";

test("a wait is drawn with its place, its latest start and its domains", () => {
  const jobs = (others, ...named) => ({ named, others });
  const rack = { model: "GB200", nodes: 18, room: 0, obstacles: [{ what: "busy", nodes: 18 }] };
  const answer = {
    namespace: "team-a",
    name: "next",
    queue: "research",
    workers: 16,
    gpus: 64,
    verdict: "Waits",
    reason: "Resources",
    message: "needs 16 nodes\u001b[2J in one nvlink-domain",
    position: { place: 2, of: 3, ahead: jobs(0, { namespace: "team-b", name: "first", gpus: 1 }) },
    victims: jobs(0),
    latestStart: "2026-03-01T11:30:00Z",
    domains: [{ ...rack, name: "rack-0", jobs: jobs(2, { namespace: "team-a", name: "mine", gpus: 8 }) }],
    omittedDomains: 1,
  };
  assert.equal(
    describeAnswer(answer, { applied: true, now: Date.parse("2026-03-01T10:00:00Z") }).split("\n"),
    [
      "next is waiting.",
      "  Needs:        64 GPUs for 16 workers",
      "  Queue:        research, place 2 of 3",
      "  Ahead:        team-b/first (1 GPU)",
      "  Why:          Resources: needs 16 nodes [2J in one nvlink-domain",
      "  Latest start: 2026-03-01T11:30:00Z (in 1h30m), unless a job that outranks it arrives",
      "",
      "DOMAIN   MODEL   NODES   WORKERS THAT FIT   IN THE WAY   JOBS",
      "rack-0   GB200   18      0/16               18 busy      mine (8 GPUs), 2 other jobs",
      "...and 1 domain with no more room than these.",
    ],
  );
});

test.run();
