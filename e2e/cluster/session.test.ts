import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { coordinationSessions as sessions } from "../../crds/schemas/session.ts";
import { clientOf } from "../decision/support.ts";
import { speaker } from "../session/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const [ann, bob, cat, dan] = await Promise.all([
  speaker(cluster, ns, "ann"),
  speaker(cluster, ns, "bob", ["pm"]),
  speaker(cluster, ns, "cat", ["pm"]),
  speaker(cluster, ns, "dan"),
]);
const participants = [
  { user: ann.username, veto: true },
  { role: "pm", count: 2 },
];
const open = (name, spec) =>
  ns.create(sessions, { metadata: { name }, spec: { topic: `On ${name}`, participants, ...spec } });
const ended = (name, phase) => ns.waitFor(sessions, name, ({ status }) => status.phase === phase);
const recordsOf = async (name) =>
  (await ns.list(decisionRecords)).filter(({ spec }) => spec.session?.name === name);
const tutti = (...args) => cluster.cli(["session", ...args, "--namespace", ns.name]);

test("participants talk and vote through either replica, and the end is one record", async () => {
  const tasks = [
    { repository: "web", id: "1", title: "Build the page" },
    { repository: "api", id: "2", title: "Define the API" },
  ];
  await open("format", { tasks });
  const [byAnn, byBob, byDan] = await Promise.all([ann.at("format"), bob.at("format", 1), dan.at("format")]);
  await byBob.say("agreement");
  const { index: proposal, session } = await byAnn.say("proposal", "Use PASETO");
  assert.equal([session.votes, session.proposal], [[], proposal]);
  assert.match(
    await failureOf(byBob.say("agreement", "", { proposal: -1 })),
    `on the proposal at index ${proposal}`,
  );
  assert.match(await failureOf(byBob.say("concern", "hm", { proposal })), "only a vote names a proposal");
  await byBob.say("concern", "I disagree <b>strongly</b>");
  assert.match(await failureOf(byDan.say("agreement")), /dan is not a participant/);
  assert.equal([(await byDan.read()).you.maySpeak, (await byBob.read()).you.maySpeak], [false, true]);
  assert.is((await byBob.say("agreement", "", { proposal })).session.phase, "Active");
  const agreeTo = (index) =>
    cluster.cli(["session", "vote", "format", "agree", "--proposal", String(index), "-n", ns.name], {
      env: { KUBECONFIG: ann.kubeconfig },
    });
  assert.match((await agreeTo(-1)).stderr, "read the session, and vote again");
  const voted = await agreeTo(proposal);
  assert.is(voted.stdout, "Approved: 2 of 3 agreed\n", voted.stderr);
  assert.match(await failureOf(byBob.say("rejection")), /the session has ended/);

  const { status } = await ended("format", "Resolved");
  assert.equal([status.outcome, status.messages, status.decisionRecord], ["Approved", 2, "format"]);
  assert.match(status.plan, /^1\. api#2.*\n2\. web#1/);
  const [record, ...others] = await recordsOf("format");
  assert.equal([record.spec.type, record.spec.session.votes.length, others], ["Decision", 2, []]);
  assert.match(record.spec.rationale, "Use PASETO");
  const [shown, listed] = await Promise.all([tutti("show", "format"), tutti("ls", "-A")]);
  assert.match(shown.stdout, /:bob +concern +I disagree <b>strongly<\/b>/);
  assert.match(listed.stdout, new RegExp(`${ns.name} +format +Planning +Approved`));
});

test("a veto rejects", async () => {
  await open("vetoed");
  await (await bob.at("vetoed")).say("agreement");
  await (await cat.at("vetoed")).say("agreement");
  await (await ann.at("vetoed")).say("rejection", "yes, approved");
  assert.is((await ended("vetoed", "Resolved")).status.outcome, "Rejected");
  assert.equal(
    (await recordsOf("vetoed")).map(({ spec }) => [spec.type, spec.state]),
    [["Rejection", "Rejected"]],
  );
});

test("of two who claim one seat at once, on different replicas, exactly one has it", async () => {
  await open("council", { participants: [{ role: "pm" }, { user: ann.username }] });
  const clients = await Promise.all([bob.at("council"), cat.at("council", 1)]);
  const claims = await Promise.allSettled(clients.map((client) => client.claim("pm")));
  assert.equal(claims.map(({ reason }) => reason?.code ?? "won").sort(), ["UCXL-409-SEAT_TAKEN", "won"]);
});

test("a session escalates on request or on count, and only an administrator settles it", async () => {
  await Promise.all([open("asked"), open("chatty", { limits: { messages: 1 } })]);
  await using admin = await clientOf(cluster, ns, { token: cluster.env.TUTTI_TOKEN });
  assert.match(await failureOf(admin.session("asked").settle("Approved")), /only an Escalated session/);
  const byAnn = await ann.at("asked");
  await byAnn.say("escalation", "we are stuck");
  await (await ann.at("chatty")).say("question", "why?");
  assert.match((await ended("chatty", "Escalated")).status.message, /after 1 messages/);

  // A record that has been deleted is not written again.
  await ns.delete(decisionRecords, "chatty");
  await admin.session("chatty").settle("Approved");
  await ended("chatty", "Resolved");
  assert.equal(
    (await recordsOf("chatty")).map(({ metadata }) => metadata.name),
    ["chatty-settled"],
  );

  assert.match(await failureOf(byAnn.settle("Approved")), /may not approve coordinationsessions/);
  assert.match(
    (await tutti("settle", "asked", "reject", "-m", "too costly")).stdout,
    /^Rejected: settled by .*: too costly/,
  );
  assert.is((await ended("asked", "Resolved")).status.decisionRecord, "asked-settled");
  assert.equal(
    (await recordsOf("asked")).map(({ spec }) => spec.type),
    ["Escalation", "Rejection"],
  );
});

test("terms that could not work, or that change or forge an approval, are refused", async () => {
  const approval = { binding: "b", policy: "p", submitter: "s", peers: true };
  assert.match(await failureOf(open("forged", { approval })), /only Tutti opens a Policy's approval/);
  assert.match(
    await failureOf(open("twice", { participants: [{ user: "a" }, { user: "a" }] })),
    /participants\[1\]: is listed twice/,
  );
  assert.match(
    await failureOf(open("both", { participants: [{ user: "a", role: "r" }] })),
    /exactly one of peer, user and role/,
  );
  assert.match(
    await failureOf(open("crowd", { participants: [{ role: "a", count: 64 }, { user: "a" }] })),
    /at most 64 seats/,
  );
  assert.match(
    await failureOf(ns.patch(sessions, "council", { spec: { quorumPercent: 1 } })),
    /terms cannot change/,
  );
  assert.match(await failureOf((await ann.at("council")).say("question", "x".repeat(20_000))), /content/);
});

test.run();
