import { test } from "uvu";
import * as assert from "uvu/assert";
import { auditEntry, extendBacklog } from "./gpujob-backlog.ts";

const step = (sequence, type = "Admitted") => ({ sequence, type, time: "t", attempt: 1, message: "" });
const job = (phase, ...sequences) => ({
  metadata: { name: "train" },
  status: { phase, attempt: 1, history: sequences.map((sequence) => step(sequence)) },
});
const sequences = ({ transitions }) => transitions.map(({ sequence }) => sequence);

test("a backlog keeps what has dropped out of the job's history, and takes nothing twice", () => {
  const first = extendBacklog(undefined, job("Running", 1, 2, 3), { recorded: 1 });
  assert.equal(sequences(extendBacklog(first, job("Running", 3, 4), { recorded: 1 })), [2, 3, 4]);
});

test("deletion is an ending only for a job that had started and had none", () => {
  const types = (deleted) =>
    extendBacklog(undefined, deleted, { recorded: 1, deletedAt: "now" }).transitions.map(({ type }) => type);
  assert.equal(types(job("Running", 1)), ["Deleted"]);
  assert.equal(types(job("Succeeded", 1)), []);
  assert.equal(types(job("Pending")), []);
});

test("a backlog has ended once its job has finished or gone", () => {
  const ended = (phase, deletedAt) =>
    extendBacklog(undefined, job(phase, 1), { recorded: 0, deletedAt }).ended;
  assert.equal([ended("Running"), ended("Failed"), ended("Running", "now")], [false, true, true]);
});

test("an entry's id is the same on every leader", () => {
  const { type, id } = auditEntry("u1", "train", step(4, "NodeLost"));
  assert.equal([type, id], ["gpujob_node_lost", "u1/4"]);
});

test.run();
