import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { review } from "./review.ts";

const authorizer = {
  operator: "tutti",
  allows: async (_user, { namespace, name }) => namespace === "team" && name === "ours",
};

function admit(checks, { mutating = false, username = "ann" } = {}) {
  const object = { metadata: { name: "q", annotations: { kept: "1" } } };
  const request = { uid: "1", operation: "CREATE", namespace: "team", userInfo: { username }, object };
  return review({ webhook: { kind: gpuQueues, mutating }, checks }, request, authorizer);
}

test("the author hears of every check's problems at once", async () => {
  const mayRead = (name) => (admission) =>
    admission.requireOfAuthor("spec.log", { verb: "get", resource: "logs/entries", name });
  const { status } = await admit([
    ({ deny }) => deny("spec.weight", "too low"),
    mayRead("ours"),
    mayRead("theirs"),
  ]);
  assert.is(status.code, 403);
  assert.is(
    status.message,
    'spec.weight: too low; spec.log: ann may not get logs/entries named "theirs" in the API group "tutti.dev" in the namespace "team"',
  );
});

test("an annotation is added beside the others, and only when it differs", async () => {
  const stamp = (key) =>
    admit([({ annotate, byOperator }) => annotate(key, byOperator ? "1" : "0")], {
      mutating: true,
      username: "tutti",
    });
  assert.equal(JSON.parse(atob((await stamp("a/b")).patch))[0].value, { kept: "1", "a/b": "1" });
  assert.is((await stamp("kept")).patch, undefined);
});

test.run();
