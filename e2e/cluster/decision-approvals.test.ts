import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { clientOf, holdsRole, knownEverywhere, put, reaches, recordManifest } from "../decision/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf, until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const cluster = await sharedCluster();
const gangs = await Gangs.on(cluster, "gb200:2");
const { ns } = gangs;
const manager = await ns.serviceAccount([
  { resources: ["coordinationsessions/messages"], verbs: ["create", "get"] },
  { resources: ["decisionrecords", "logs/entries"], verbs: ["list", "get"] },
  holdsRole("pm"),
]);
const tutti = await clientOf(cluster, ns, manager);
const approval = { action: "RequireApproval", approvers: { role: "pm", peers: true } };
const rules = [
  { expression: "gpus < 4 && object.spec.priority < 10", ...approval },
  { kind: "DecisionRecord", expression: "!has(object.spec.metrics)", ...approval },
];
await put(ns, "old");
await put(ns, "ask-first", { type: "Policy", rules });
await knownEverywhere(cluster, ns, "ask-first");
test.after(() => Promise.all([Gangs.clear(), tutti.close()]));

function sessionOf(name, policy = "ask-first") {
  return until(`the session of ${name}`, async () =>
    (await ns.list(coordinationSessions)).find(
      ({ spec }) => spec.subject?.name === name && spec.approval?.policy === policy,
    ),
  );
}

async function vote(name, type, policy?) {
  const session = await sessionOf(name, policy);
  await tutti.session(session.metadata.name).say(type);
  return session.metadata.name;
}

test("an approval lets one job by as it was, and no copy of its record, session or votes lets another", async () => {
  await Promise.all([gangs.submit("honest"), gangs.submit("twin")]);
  const [honest, twin] = await Promise.all([sessionOf("honest"), sessionOf("twin")]);
  await vote("honest", "agreement");
  await gangs.reaches("honest", { phase: "Running" });
  for (const name of ["honest", "twin"]) {
    const raised = ns.patch(gpuJobs, name, { spec: { priority: 1000 } });
    assert.match(await failureOf(raised), "this change needs approval");
    await ns.patch(gpuJobs, name, { metadata: { labels: { harmless: "true" } } });
  }

  const { metadata, spec } = await reaches(ns, honest.metadata.name, "Active");
  const session = { ...spec.session, binding: twin.spec.approval?.binding };
  const copy = recordManifest(
    twin.metadata.name,
    { ...spec, session },
    { annotations: metadata.annotations },
  );
  assert.match(await failureOf(ns.create(decisionRecords, copy)), "only Tutti records votes");
  const rigged = { metadata: { name: "rigged" }, spec: { ...twin.spec, participants: [{ user: "me" }] } };
  assert.match(await failureOf(ns.create(coordinationSessions, rigged)), "only Tutti opens");

  const borrowed = { status: { id: honest.metadata.uid, message: "stale" } };
  await cluster.kube.patch(coordinationSessions, { ...twin.metadata, subresource: "status" }, borrowed);
  await ns.waitFor(coordinationSessions, twin.metadata.name, ({ status }) => status.message !== "stale");
  const { messages, session: summary } = await tutti.session(twin.metadata.name).read();
  assert.equal([messages, summary.phase], [[], "Active"]);

  await gangs.reaches("twin", { reason: "AwaitingApproval" });
  assert.equal(await gangs.pods("twin"), []);
});

test("a job whose vote has been deleted says so, and can be put to the vote again", async () => {
  await gangs.submit("again");
  const { name } = (await sessionOf("again")).metadata;
  // This takes the name that the real record would have had.
  await put(ns, name);
  await vote("again", "rejection");
  await gangs.reaches("again", { reason: "ApprovalRejected" });
  const { status } = await ns.waitFor(coordinationSessions, name, ({ status }) => status.decisionRecord);
  await ns.delete(decisionRecords, status.decisionRecord);
  await gangs.reaches("again", { message: /is gone: restore it, or delete session/ });
  await ns.delete(coordinationSessions, name);
  // Spares the wait until the job is next looked at.
  await ns.patch(gpuJobs, "again", { metadata: { labels: { look: "now" } } });
  await gangs.reaches("again", { message: /needs 1 of role pm to agree/ });
});

test("a record that needs approval is only proposed, and supersedes nothing, until the vote", async () => {
  await put(ns, "costly", { metrics: { budget: 1e6 }, provenance: { supersedes: ["old"] } });
  assert.is.not((await tutti.decisions.get("old")).state, "superseded");
  assert.is((await reaches(ns, "costly", "AwaitingApproval")).status.state, "Proposed");
  await reaches(ns, "old", "Active");
  await vote("costly", "agreement");
  assert.equal((await reaches(ns, "costly", "Active")).status.violations, []);
  await reaches(ns, "old", "Superseded");
});

test("the vote on a restricted record is restricted too", async () => {
  await put(ns, "buy-initech", { metrics: { budget: 1 }, visibleTo: ["board"] });
  const closing = await vote("buy-initech", "rejection");
  assert.equal((await reaches(ns, closing, "Rejected")).spec.visibleTo, ["board"]);
  const seen = [
    await tutti.decisions.walk("ask-first", { direction: "downstream" }),
    await tutti.log("tutti-audit").read({}),
  ];
  assert.not.match(JSON.stringify(seen), /initech/);
});

test("a new version of the Policy lets by neither a record that was refused nor one that waits", async () => {
  await Promise.all(["refused", "waiting"].map((name) => put(ns, name, { metrics: { budget: 1 } })));
  await vote("refused", "rejection");
  await reaches(ns, "refused", "Rejected");
  const { creationTimestamp } = (await reaches(ns, "waiting", "AwaitingApproval")).metadata;
  await until("a later second", () => Date.now() >= Date.parse(creationTimestamp) + 1000);
  await put(ns, "ask-again", { type: "Policy", rules, provenance: { supersedes: ["ask-first"] } });
  await vote("waiting", "agreement", "ask-again");
  assert.equal((await reaches(ns, "waiting", "Active")).status.violations, []);
  await reaches(ns, "refused", "Rejected");
});

test.run();
