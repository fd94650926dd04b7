import { test } from "uvu";
import * as assert from "uvu/assert";
import { coordinationSessions } from "../../crds/schemas/coordinationsession.ts";
import { decisionRecords } from "../../crds/schemas/decisionrecord.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { clientOf, holdsRole, knownEverywhere, put, reaches, recordManifest } from "../decision/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf, until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const cluster = await sharedCluster();
const gangs = await Gangs.on(cluster, "gb200:2");
const { ns } = gangs;
const manager = await ns.serviceAccount([
  { resources: ["coordinationsessions/messages"], verbs: ["create"] },
  holdsRole("pm"),
]);
const tutti = await clientOf(cluster, ns, manager);
const approval = { action: "RequireApproval", approvers: { role: "pm", peers: true } };
await put(ns, "old");
await put(ns, "ask-first", {
  type: "Policy",
  rules: [
    { expression: "gpus < 4", ...approval },
    { kind: "DecisionRecord", expression: "!has(object.spec.metrics)", ...approval },
  ],
});
await knownEverywhere(cluster, ns, "ask-first");
test.after(() => Promise.all([Gangs.clear(), tutti.close()]));

function sessionOf(name) {
  return until(`the session of ${name}`, async () =>
    (await ns.list(coordinationSessions)).find(({ spec }) => spec.subject?.name === name),
  );
}

test("an approval lets one job by, and no copy of its record or session lets another", async () => {
  await Promise.all([gangs.submit("honest"), gangs.submit("twin")]);
  const [honest, twin] = await Promise.all([sessionOf("honest"), sessionOf("twin")]);
  await tutti.session(honest.metadata.name).say("agreement");
  await gangs.reaches("honest", { phase: "Running" });

  const { metadata, spec } = await reaches(ns, honest.metadata.name, "Active");
  const session = { ...spec.session, binding: twin.spec.approval?.binding };
  await ns.create(
    decisionRecords,
    recordManifest(twin.metadata.name, { ...spec, session }, { annotations: metadata.annotations }),
  );
  await reaches(ns, twin.metadata.name, "Active");
  const rigged = { metadata: { name: "rigged" }, spec: { ...twin.spec, participants: [{ user: "me" }] } };
  assert.match(await failureOf(ns.create(coordinationSessions, rigged)), "only Tutti opens");
  // A change of its spec shows when the job has been looked at again.
  await ns.patch(gpuJobs, "twin", { spec: { priority: 1 } });
  await gangs.reaches("twin", { observedGeneration: 2, reason: "AwaitingApproval" });

  // The forgery has taken the name that the real record would have had.
  await tutti.session(twin.metadata.name).say("rejection");
  await gangs.reaches("twin", { reason: "ApprovalRejected" });
  assert.equal(await gangs.pods("twin"), []);
});

test("a record that needs approval is only proposed, and supersedes nothing, until the vote", async () => {
  await put(ns, "costly", { metrics: { budget: 1e6 }, provenance: { supersedes: ["old"] } });
  assert.is((await reaches(ns, "costly", "AwaitingApproval")).status.state, "Proposed");
  await reaches(ns, "old", "Active");
  await tutti.session((await sessionOf("costly")).metadata.name).say("agreement");
  assert.equal((await reaches(ns, "costly", "Active")).status.violations, []);
  await reaches(ns, "old", "Superseded");
});

test.run();
