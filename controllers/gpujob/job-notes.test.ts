import { test } from "uvu";
import * as assert from "uvu/assert";
import { JobNotes } from "./job-notes.ts";

const job = (uid, attempt) => ({ metadata: { namespace: "a", name: "train", uid }, status: { attempt } });

test("notes last for one attempt of one job, and go with it", () => {
  const jobNotes = new JobNotes();
  const launchedAfter = (change) => {
    jobNotes.on(job("first", 1)).launched = true;
    return jobNotes.on(change() ?? job("first", 1)).launched;
  };
  const changes = [() => {}, () => job("first", 2), () => job("second", 1), () => jobNotes.forget("a/train")];
  assert.equal(changes.map(launchedAfter), [true, undefined, undefined, undefined]);
});

test.run();
