import { test } from "uvu";
import * as assert from "uvu/assert";
import { membershipOf } from "./membership.ts";

const queue = (name, ...namespaces) => ({ metadata: { name }, spec: { namespaces } });
const [a, b, elsewhere, fallback] = [
  queue("a", "ns"),
  queue("b", "ns"),
  queue("a", "other"),
  queue("default"),
];

function membership({ asked, sibling, ...status }, queues, justDeleted = []) {
  const tenancy = { namespace: "ns", labels: {}, siblingsQueue: () => sibling };
  const { queue, obstacle } = membershipOf(
    { metadata: { creationTimestamp: "2" }, spec: { queue: asked }, status },
    tenancy,
    {
      queues,
      justDeleted,
    },
  );
  return obstacle?.reason ?? queue;
}

test("a new job is in the one queue that covers it, or in default", () => {
  assert.equal(
    [[], [a], [a, b]].map((queues) => membership({}, queues)),
    ["default", "a", "QueueAmbiguous"],
  );
  assert.equal(
    ["b", "c"].map((asked) => membership({ asked }, [a, b])),
    ["b", "QueueNotAllowed"],
  );
});

test("a waiting job keeps its queue when a second comes, and never falls into default", () => {
  assert.is(membership({ queue: "b" }, [a, b]), "b");
  assert.is(membership({ queue: "a" }, [b]), "b");
  for (const queues of [[], [elsewhere], [fallback]]) {
    assert.is(membership({ queue: "a" }, queues), "QueueMissing");
    assert.is(membership({ sibling: "a" }, queues), "QueueMissing");
    assert.is(membership({ queue: "a", asked: "default" }, queues), "default");
  }
});

test("a GpuQueue named default is missed like any other", () => {
  const status = { queue: "default", defaultQueueDeclared: true };
  assert.equal(
    [[fallback], []].map((queues) => membership(status, queues)),
    ["default", "QueueMissing"],
  );
  assert.is(membership({ asked: "default" }, [], [fallback]), "QueueMissing");
});

test("while a queue is being replaced, its jobs go to no other", () => {
  assert.is(membership({}, [], [a]), "QueueMissing");
  assert.is(membership({ queue: "a" }, [b], [a]), "QueueMissing");
  assert.is(membership({ queue: "a", placement: {} }, [b], [a]), "a");
  assert.is(membership({ asked: "b" }, [b], [a]), "QueueMissing");
  assert.is(membership({ asked: "b", queue: "b" }, [b], [a]), "b");
});

test("a running job joins a queue that covers it, and else stays where it is", () => {
  const running = (status, queues) => membership({ ...status, placement: {} }, queues);
  assert.is(running({ queue: "default", asked: "default" }, [a]), "a");
  assert.is(running({ queue: "default" }, [b, a]), "a");
  assert.is(running({ queue: "b", asked: "a" }, [a, b]), "a");
  assert.is(running({ queue: "a" }, []), "a");
});

test("a queue that takes every namespace gets a lost backlog only if it has a maximum, or came later", () => {
  const rest = (creationTimestamp, quotas) => ({
    metadata: { name: "rest", creationTimestamp },
    spec: { namespaceSelector: {}, quotas },
  });
  assert.is(membership({ queue: "a" }, [elsewhere, rest("1")]), "QueueMissing");
  assert.is(membership({ queue: "a", placement: {} }, [elsewhere, rest("1")]), "a");
  for (const status of [{}, { queue: "rest" }, { queue: "a", asked: "rest" }])
    assert.is(membership(status, [elsewhere, rest("1")]), "rest");
  for (const queue of [rest("3"), rest("1", [{ max: 8 }])])
    assert.is(membership({ queue: "a" }, [queue]), "rest");
});

test.run();
