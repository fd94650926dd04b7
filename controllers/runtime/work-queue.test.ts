import { test } from "uvu";
import * as assert from "uvu/assert";
import { WorkQueue } from "./work-queue.ts";

/** Runs a queue until `work` has been called `times` times, and returns the keys in order. */
async function drive(times, fill, work = async () => {}) {
  const stop = new AbortController();
  const seen = [];
  const queue = new WorkQueue({
    concurrency: 1,
    backoff: { firstMs: 1, longestMs: 4 },
    signal: stop.signal,
    work: (key, failures) => {
      if (seen.push(key) === times) stop.abort();
      return work(queue, failures, seen);
    },
  });
  fill(queue);
  await queue.stopped;
  return seen;
}

test("a key added many times is worked on once, and background keys come last", async () => {
  const seen = await drive(3, (queue) => {
    queue.addInBackground("slow");
    for (const key of ["a", "a", "b", "a"]) queue.add(key);
  });
  assert.equal(seen, ["a", "b", "slow"]);
});

test("a key added while it is being worked on comes again, behind the others", async () => {
  const fill = (queue) => {
    queue.add("a");
    queue.add("b");
  };
  const seen = await drive(3, fill, async (queue, _, seen) => seen.length === 1 && queue.add("a"));
  assert.equal(seen, ["a", "b", "a"]);
});

test("failures are counted until one try succeeds", async () => {
  const counts = [];
  const work = async (queue, failures) => {
    if (counts.push(failures) < 3) throw new Error("not yet");
    queue.add("a");
  };
  await drive(4, (queue) => queue.add("a"), work);
  assert.equal(counts, [0, 1, 2, 0]);
});

test("the earliest delay wins, and one too long for a timer does not fire at once", async () => {
  const seen = await drive(1, (queue) => {
    queue.addAfter("far", 2 ** 40);
    queue.addAfter("near", 60_000);
    queue.addAfter("near", 5);
  });
  assert.equal(seen, ["near"]);
});

test.run();
