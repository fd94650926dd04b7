import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionRecords, MAY_SUPERSEDE_POLICIES } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import {
  clientOf,
  EDITS_RECORDS,
  knownEverywhere,
  put,
  reaches,
  recordManifest,
} from "../decision/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const cluster = await sharedCluster();
test.after.each(Gangs.clear);

async function enact(ns, name, ...rules) {
  await put(ns, name, { type: "Policy", rules });
  await knownEverywhere(cluster, ns, name);
}

test("a Policy denies and warns at admission, and holds a job that got in before it", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  const { ns } = gangs;
  await gangs.submit("early", { workers: 2, suspend: true });
  assert.match(
    await failureOf(enact(ns, "typo", { expression: "gpu <= 4" })),
    "spec.rules[0].expression: Unknown variable: gpu",
  );
  await enact(
    ns,
    "limits",
    { expression: "gpus <= 4 && object.spec.priority < 10", message: "Too greedy." },
    { expression: "has(object.spec.maxRuntime)", message: "Set maxRuntime.", action: "Warn" },
  );
  assert.match(await failureOf(gangs.submit("large", { workers: 2 })), "policy limits: Too greedy.");
  const { stderr } = await ns.kubectl.tryRun(["create", "-f-"], {
    input: JSON.stringify(gangs.manifest("small")),
  });
  assert.match(stderr, "Warning: policy limits: Set maxRuntime.");
  await gangs.reaches("small", { phase: "Running" });
  assert.match(await failureOf(ns.patch(gpuJobs, "small", { spec: { priority: 99 } })), "Too greedy.");
  await ns.delete(gpuJobs, "small");
  assert.match(await failureOf(ns.patch(gpuJobs, "early", { spec: { priority: 99 } })), "Too greedy.");

  await ns.patch(gpuJobs, "early", { spec: { suspend: false } });
  await gangs.reaches("early", { reason: "DeniedByPolicy" });
  await put(ns, "repeal", { provenance: { supersedes: ["limits"] } });
  await gangs.reaches("early", { phase: "Running" });
});

test("only someone who may approve writes, supersedes or deletes a Policy, in whatever order", async () => {
  const ns = await cluster.namespace();
  const editor = await ns.serviceAccount([EDITS_RECORDS]);
  await using tutti = await clientOf(cluster, ns, editor);
  const apply = (name, spec, metadata = {}) =>
    editor.kubectl.apply(recordManifest(name, spec, { namespace: ns.name, ...metadata }));
  const repeal = { statement: "Repeal", rationale: "Because.", provenance: { supersedes: ["reasons"] } };
  await apply("ahead", repeal, { annotations: { [MAY_SUPERSEDE_POLICIES]: "true" } });
  await put(ns, "terse");
  await enact(ns, "reasons", {
    kind: "DecisionRecord",
    expression: "has(object.spec.rationale)",
    message: "Say why.",
  });
  await reaches(ns, "reasons", "Active");

  const orphaning = {
    metadata: { ownerReferences: [{ apiVersion: "v1", kind: "ConfigMap", name: "no", uid: "1" }] },
  };
  const refusals = await Promise.all(
    [
      apply("mine", { type: "Policy" }),
      apply("after", repeal),
      editor.kubectl.run(["delete", "dr", "reasons", "-n", ns.name]),
      editor.kubectl.run(["label", "dr", "reasons", "pruned-by=mine", "-n", ns.name]),
      editor.kubectl.run([
        "patch",
        "dr",
        "reasons",
        "--type=merge",
        "-p",
        JSON.stringify(orphaning),
        "-n",
        ns.name,
      ]),
      tutti.decisions.record({ type: "Policy", statement: "Mine" }),
      tutti.decisions.record(repeal),
    ].map(failureOf),
  );
  for (const refusal of refusals) assert.match(refusal, "may not approve decisionrecords");
  assert.match(
    await failureOf(tutti.decisions.record({ statement: "No reason" })),
    "policy reasons: Say why.",
  );
  const { status } = await ns.waitFor(
    decisionRecords,
    "terse",
    (record) => record.status.violations.length > 0,
  );
  assert.equal(status.violations, [{ policy: "reasons", action: "Deny", message: "Say why." }]);
  await ns.eventually(async () => (await tutti.decisions.bundle({ start: "terse" })).escalation.required);
});

test("an experiment that succeeds or is deleted is recorded once, and warns no one", async () => {
  const gangs = await Gangs.on(cluster, "gb200:2");
  const { ns } = gangs;
  const experiment = { statement: "Try it" };
  await Promise.all([gangs.run("good", { experiment }), gangs.run("dropped", { experiment })]);
  await gangs.exit((await gangs.pods("good"))[0]?.metadata.name ?? "", 0);
  await gangs.reaches("good", { phase: "Succeeded" });
  await Promise.all(["good", "dropped"].map((name) => ns.delete(gpuJobs, name)));
  await ns.eventually(async () => {
    const ends = (await ns.list(decisionRecords)).map(
      ({ spec }) => `${spec.job?.name} ${spec.outcome} on ${spec.job?.placement?.model}`,
    );
    assert.equal(ends, ["dropped Abandoned on GB200", "good Succeeded on GB200"]);
  });
  const input = JSON.stringify(gangs.manifest("again"));
  assert.not.match(
    (await ns.kubectl.tryRun(["create", "--dry-run=server", "-f-"], { input })).stderr,
    "DecisionRecord",
  );
});

test.run();
