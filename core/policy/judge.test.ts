import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionSpec } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { recordOf, viewOf } from "../decision/fixtures.ts";
import { approves, bindingOf, needsVote } from "./approval.ts";
import { breachesByChange, flawsIn, judge, rulesInForce } from "./judge.ts";
import { rightsFor } from "./rights.ts";

const container = {
  name: "train",
  image: "example.com/train:1",
  args: Array.from({ length: 400 }, (_, index) => String(index)),
  workingDir: `${"a".repeat(5000)}!`,
  resources: { limits: { memory: "2Gi" } },
};
const spec = gpuJobs.spec.parse({
  workers: 16,
  gpusPerWorker: 4,
  template: { spec: { containers: [container] } },
});
const metadata = {
  name: "job",
  uid: "1",
  resourceVersion: "1",
  creationTimestamp: "",
  labels: { team: "a" },
};
const job = { kind: "GpuJob" as const, metadata, spec };
const rulesOf = (...expressions) =>
  rulesInForce(
    viewOf([recordOf("p", { type: "Policy", rules: expressions.map((expression) => ({ expression })) })]),
    "GpuJob",
  );
const verdict = async (expression) => (await judge(rulesOf(expression), job))[0]?.message ?? "holds";
const FIRST = "object.spec.template.spec.containers[0]";

test("CEL means the same once it is metered", async () => {
  for (const expression of [
    "gpus == 64 && object.spec.workers * 2 + 1 == 33",
    "(1 + 2) * 3 == 9 && 7 - (2 - 1) == 6 && -gpus < 0 && !(gpus < 1)",
    "object.spec.workers > 1.5 && double(gpus) / 2.0 == 32.0",
    "object.metadata.labels['team'] in ['a', \"b\"] && !has(object.metadata.labels.constructor)",
    "!has(object.spec.maxRuntime) || duration(object.spec.maxRuntime) <= duration('1h')",
    "object.spec.?topology.?required.orValue('none') == 'none' && !object.metadata.labels[?'x'].hasValue()",
    "object.spec.template.spec.containers.all(c, c.image.startsWith('example.com/') && c.image.matches(r'(?i):\\d+$'))",
    `${FIRST}.args.filter(a, size(a) == 1).map(a, int(a)).exists_one(n, n == 9)`,
    "object.metadata.labels.exists(key, key == 'team') && {'a': 1}['a'] == 1",
    `quantity(${FIRST}.resources.limits.memory) < quantity('3G') ? true : false`,
    "(object.spec.template.spec.containers + object.spec.template.spec.?initContainers.orValue([])).all(c, has(c.image))",
    "object.spec.missing == 1 || true // a comment",
  ]) {
    assert.is(await verdict(expression), "holds", expression);
    assert.match(await verdict(`!(${expression}\n)`), /must be true$/, expression);
  }
});

test("a rule that cannot be evaluated is broken, and says why", async () => {
  assert.match(
    await verdict("object.spec.maxRuntime == '1h'"),
    /could not be evaluated: No such key: maxRuntime/,
  );
  assert.match(await verdict("object.spec.workers"), /neither true nor false/);
});

test("loops, growing strings and patterns all stop at the cost limit", async () => {
  const args = `${FIRST}.args`;
  const doubling = `[${FIRST}.workingDir]${".map(s, s + s + s + s)".repeat(12)}.size() > 0`;
  for (const expression of [
    `${args}.all(a, ${args}.all(b, ${args}.all(c, true))) || true`,
    doubling,
    `${args}.all(a, object == object)`,
  ]) {
    assert.match(await verdict(expression), /costs more than the limit/, expression);
  }
  assert.is(await verdict(`!${FIRST}.workingDir.matches('^(a+)+$')`), "holds");
});

test("a Policy that cannot work is refused with the rule and the cause", async () => {
  const flaw = async (expression, kind = "GpuJob") => {
    const [found] = await flawsIn(
      decisionSpec.parse({ statement: "x", rules: [{ expression: "true" }, { kind, expression }] }),
    );
    assert.is(found?.field, "spec.rules[1].expression", expression);
    return found?.message ?? "";
  };
  assert.match(await flaw("gpus <="), /Unexpected/);
  assert.match(await flaw("gpu <= 64"), /Unknown variable: gpu/);
  assert.match(await flaw("gpus <= 64", "DecisionRecord"), /Unknown variable: gpus/);
  assert.match(await flaw("gpus + 1"), /true or false, but gives int/);
  assert.match(await flaw("'a'.matches('(')"), /missing closing/);
  assert.match(await flaw("'a'.matches(object.kind)"), /written out/);
  assert.match(await flaw("['a'].join('b') == ''"), /join\(\) cannot be used/);
  assert.match(await flaw(`${"1 + ".repeat(200)}1 > 0`), /Exceeded/);
});

test("an approval takes enough different users of the role, none of them the submitter", () => {
  const terms = { role: "pm", count: 2, peers: false };
  const session = (...users) => ({
    name: "s",
    uid: "u",
    outcome: "Approved" as const,
    votes: users.map((user) => ({ user, role: user === "dev" ? "engineer" : "pm", vote: "Agree" as const })),
  });
  const robot = "system:serviceaccount:lab:robot";
  assert.ok(approves(session("ann", "bo"), terms, "sam"));
  for (const second of ["ann", "sam", "dev", robot])
    assert.not(approves(session("ann", second), terms, "sam"), second);
  assert.ok(approves(session("ann", robot), { ...terms, peers: true }, "sam"));
  assert.not(approves({ ...session("ann", "bo"), outcome: "Escalated" }, terms, "sam"));
  assert.ok(approves({ ...session(), settledBy: "admin" }, terms, "sam"));
  assert.not(approves({ ...session(), settledBy: "sam" }, terms, "sam"));
});

test("an approval is bound to the job's UID, its template and the rule", () => {
  const [first, second] = rulesOf("false", "false") as [never, never];
  const bindings = [
    bindingOf(job, first),
    bindingOf(job, second),
    bindingOf({ ...job, metadata: { ...metadata, uid: "2" } }, first),
    bindingOf({ ...job, spec: { ...spec, template: { spec: { containers: [{ name: "other" }] } } } }, first),
  ];
  assert.is(new Set(bindings).size, 4);
  assert.is(bindingOf({ ...job, spec: { ...spec, suspend: true } }, first), bindings[0]);
});

test("an update answers for a rule that it breaks already, if it changes what the rule reads", async () => {
  const edits = {
    priority: { ...job, spec: { ...spec, priority: 9 } },
    queue: { ...job, spec: { ...spec, queue: "urgent" } },
    suspend: { ...job, spec: { ...spec, suspend: true } },
    team: { ...job, metadata: { ...metadata, labels: { team: "b" } } },
    other: { ...job, metadata: { ...metadata, labels: { team: "a", other: "x" } } },
    apply: {
      ...job,
      metadata: { ...metadata, annotations: { "kubectl.kubernetes.io/last-applied-configuration": "{}" } },
    },
  };
  for (const [expression, answering] of Object.entries({
    "gpus <= 8": "",
    "gpus <= 8 && object.spec.priority < 5": "priority",
    "gpus <= 8 || object.spec.?queue.orValue('') == 'small'": "queue",
    "object.metadata.labels['team'] == 'z'": "team",
    "'owner' in object.metadata.labels": "",
    "object.metadata.labels.exists(key, key == 'z')": "team other",
    "{'it': object.spec}.it.priority < 0": "priority queue",
    "[object].all(each, false)": "priority queue team other",
    "!object.spec.suspend": "suspend",
  })) {
    const found = [];
    for (const [name, edited] of Object.entries(edits))
      if ((await breachesByChange(rulesOf(expression), job, edited)).length > 0) found.push(name);
    assert.is(found.join(" "), answering, expression);
  }
});

test("a namespace's rules together stop at their limit", async () => {
  const [rule] = rulesOf("true");
  assert.equal(await judge(Array(1000).fill(rule), job), []);
  assert.match((await judge(Array(1002).fill(rule), job))[0]?.message, "together cost too much");
});

test("the right to approve one Policy by name supersedes no other", () => {
  const view = viewOf([recordOf("theirs", { type: "Policy" })]);
  const named = (spec) => rightsFor(view, "mine", { statement: "x", ...spec })?.permission.name;
  assert.is(named({ type: "Policy" }), "mine");
  assert.is(named({ type: "Policy", provenance: { supersedes: ["theirs"] } }), undefined);
});

test("a record older than a Policy goes to the vote only if it was waiting for one", () => {
  const policy = recordOf("p", {
    type: "Policy",
    rules: [
      { kind: "DecisionRecord", expression: "false", action: "RequireApproval", approvers: { role: "pm" } },
    ],
  });
  policy.metadata.creationTimestamp = "2026-06-01T00:00:00Z";
  const [rule] = rulesInForce(viewOf([policy]), "DecisionRecord");
  const violations = [{ policy: "earlier", action: "RequireApproval", message: "", approval: "Awaited" }];
  assert.not(needsVote(recordOf("old"), rule));
  assert.ok(needsVote(recordOf("old", {}, { status: { violations } }), rule));
});

test.run();
