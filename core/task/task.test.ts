import { test } from "uvu";
import * as assert from "uvu/assert";
import { announcement } from "./api.ts";
import { forgettable, OFFLINE_GRACE_MS, whyAbandoned } from "./cleanup.ts";
import { announced, auditEntries, claim, complete, fail, markLogged, progress, reoffer } from "./task.ts";

const NOW = "2026-01-01T00:00:00.000Z";
const worker = (name, more) => ({ name, uid: `${name}-uid`, capabilities: ["go"], instance: "p1", ...more });
const [ann, bob] = [worker("ann"), worker("bob")];
const open = announced(announcement.parse({ id: "t", title: "Fix it", capabilities: ["go"] }), {
  user: "pm",
  uid: "u",
  now: NOW,
});
const after = (...steps) => steps.reduce((record, step) => step(record, NOW), open);
const refuses = (problem, ...steps) =>
  assert.throws(
    () => after(...steps),
    (error) => error.problem === problem,
  );

test("every step is noted once, under an id of its own", () => {
  const done = complete(ann, { result: 1 });
  const record = after(claim(ann, "r"), claim(ann, "r"), progress(ann, { progress: 0.5 }), done, done);
  assert.equal(
    auditEntries(markLogged(record, 1)).map(({ id, type }) => `${id} ${type}`),
    ["u/2 task_claimed", "u/3 task_progress", "u/4 task_completed"],
  );
});

test("only an online peer with the capabilities claims, and only once", () => {
  refuses("unqualified", claim(worker("eve", { capabilities: [] })));
  refuses("offline", claim(worker("eve", { instance: undefined })));
  refuses("taken", claim(ann, "r"), claim(bob, "r"));
  refuses("taken", claim(ann), claim(ann));
});

test("only the claimant reports, and not for an earlier attempt", () => {
  refuses("not-claimant", complete(ann, {}));
  refuses("not-claimant", claim(ann), complete(bob, {}));
  refuses("not-claimant", claim(ann), reoffer("gone"), complete(ann, {}));
  refuses("not-claimant", claim(ann), reoffer("gone"), claim(ann), complete(ann, { attempt: 1 }));
  refuses("not-claimant", claim(ann), fail(ann, { message: "no" }), complete(ann, {}));
  const { task } = after(claim(ann), fail(ann, { message: "later", retry: true }), claim(bob));
  assert.equal([task.state, task.peer, task.attempt], ["claimed", "bob", 2]);
});

test("events that cannot be logged hold the task up, and are never dropped", () => {
  refuses("full", claim(ann), ...Array(31).fill(progress(ann, {})));
});

test("a claimant is dead when deleted, restarted or long offline", () => {
  const record = after(claim(ann));
  const away = { ...ann, instance: undefined };
  assert.is(whyAbandoned(record, ann, OFFLINE_GRACE_MS), undefined);
  assert.is(whyAbandoned(record, away, OFFLINE_GRACE_MS - 1), undefined);
  assert.match(whyAbandoned(record, away, OFFLINE_GRACE_MS), "went offline");
  assert.match(whyAbandoned(record, { ...ann, instance: "p2" }, 0), "restarted");
  assert.match(whyAbandoned(record, { ...ann, uid: "new" }, 0), "deleted");
});

test("an ended task is forgotten after an hour, once it is logged", () => {
  const ended = after(claim(ann), complete(ann, {}));
  const tasks = [ended, markLogged(ended, 3), markLogged(open, 1)].map((record) => ({ record }));
  assert.equal(forgettable(tasks, Date.parse(NOW) + 3_599_000), []);
  assert.equal(forgettable(tasks, Date.parse(NOW) + 3_601_000), [tasks[1]]);
});

test("a payload that the audit log would refuse is refused at once", () => {
  for (const data of ["x".repeat(16 * 1024), "\ud800"])
    assert.not(announcement.safeParse({ title: "t", data }).success);
});

test.run();
