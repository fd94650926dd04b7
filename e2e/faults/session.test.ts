import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { coordinationSessions as sessions } from "../../crds/schemas/session.ts";
import { clientOf, put, reaches } from "../decision/support.ts";
import { speaker } from "../session/support.ts";
import { ownSandbox } from "../support/cluster.ts";
import { until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

// One server is both the escalation webhook, which fails at first, and the stand-in for a language model.
const escalations = [];
const server = createServer(async (request, response) => {
  const body = await json(request);
  if (request.url === "/hook") {
    response
      .writeHead(escalations.push({ key: request.headers["idempotency-key"], body }) < 2 ? 503 : 204)
      .end();
    return;
  }
  const steps = [{ task: 1, why: "it unblocks the rest" }, { task: 0 }];
  const content = JSON.stringify(body).includes("nonsense") ? "{}" : JSON.stringify({ steps });
  response.end(JSON.stringify({ choices: [{ message: { content } }] }));
}).unref();
await once(server.listen(0, "127.0.0.1"), "listening");
const url = `http://127.0.0.1:${server.address().port}`;

const settings = {
  leaderElection: { leaseSeconds: 4 },
  llm: { url: `${url}/v1`, chatModel: "stand-in" },
  sessions: { escalationWebhook: { url: `${url}/hook` } },
};
const sandbox = await ownSandbox({ replicas: 1, settings });
const ns = await sandbox.namespace();
const [ann, bob] = await Promise.all(["ann", "bob"].map((name) => speaker(sandbox, ns, name)));
const gangs = await Gangs.on(sandbox, "gb200:2");
const experiments = () => gangs.ns.list(decisionRecords);
const experiment = {
  experiment: { statement: "Try it" },
  annotations: { "sandbox.tutti.dev/exit-code": "0" },
};
await gangs.submit("regretted", experiment);
const archive = await sandbox.namespace();
const names = Array.from({ length: 30 }, (_, index) => `record-${index}`);
const participants = [ann, bob].map(({ username }) => ({ user: username }));
const open = (name, spec) =>
  ns.create(sessions, { metadata: { name }, spec: { topic: name, participants, ...spec } });

test("the plan is the model's, unless that talks nonsense", async () => {
  const tasks = ["Define the API", "Build the page"].map((title, id) => ({
    repository: "r",
    id: `${id}`,
    title,
  }));
  await Promise.all([open("advised", { tasks }), open("nonsense", { tasks })]);
  const planOf = async (name) => (await ns.waitFor(sessions, name, ({ status }) => status.plan)).status.plan;
  assert.is(await planOf("advised"), "1. r#1: Build the page - it unblocks the rest\n2. r#0: Define the API");
  assert.is(await planOf("nonsense"), "1. r#0: Define the API - API contract\n2. r#1: Build the page");
});

test("tallies and timers survive a killed leader, each end has one record, and the webhook is retried", async () => {
  await open("halfway");
  await (await ann.at("halfway")).say("agreement");
  const regretted = await until("the experiment's record", async () => (await experiments())[0]);
  await reaches(gangs.ns, regretted.metadata.name, "Active");
  await gangs.ns.delete(decisionRecords, regretted.metadata.name);
  await put(archive, "early");
  await reaches(archive, "early", "Active");
  // The leader dies while it anchors these.
  await Promise.all(names.map((name) => put(archive, name)));
  const { metadata } = await open("timed", { limits: { duration: "3s" } });
  const [{ server: operator }] = sandbox.tutti.operators;
  await operator.kill();
  await operator.start();

  await gangs.submit("later", experiment);
  assert.is((await (await bob.at("halfway")).say("agreement")).session.outcome, "Approved");
  await ns.waitFor(sessions, "halfway", ({ status }) => status.decisionRecord);
  const notified = ({ status }) =>
    status.conditions.some(({ type, status }) => type === "Notified" && status === "True");
  assert.is((await ns.waitFor(sessions, "timed", notified)).status.message, "no agreement within 3s");
  assert.equal(
    escalations.map(({ key, body }) => [key, body.decisionRecord]),
    Array(2).fill([metadata.uid, "timed"]),
  );

  // As after a leader that died between the record and the status.
  await sandbox.kube.patch(
    sessions,
    { namespace: ns.name, name: "halfway", subresource: "status" },
    { status: { phase: "Active" } },
  );
  await ns.waitFor(sessions, "halfway", ({ status }) => status.phase === "Resolved");
  assert.equal(
    (await ns.list(decisionRecords)).map(({ metadata }) => metadata.name),
    ["halfway", "timed"],
  );
});

test("each record is anchored once, and the next leader knows what a name held before", async () => {
  const anchored = await Promise.all(["early", ...names].map((name) => reaches(archive, name, "Active")));
  await using tutti = await clientOf(sandbox, archive, { token: sandbox.env.TUTTI_TOKEN });
  const { entries } = await tutti.log("tutti-audit").read({ type: "decision_recorded" });
  assert.equal(
    entries.map(({ data, index }) => `${data.name} ${index}`).sort(),
    anchored.map(({ metadata, status }) => `${metadata.name} ${status.anchor.index}`).sort(),
  );
  await archive.delete(decisionRecords, "early");
  await put(archive, "early", { statement: "Something else" });
  await reaches(archive, "early", "Rewritten");
});

test("the next leader does not bring back an Experiment record that was deleted", async () => {
  await until("the later experiment", async () =>
    (await experiments()).some(({ spec }) => spec.job.name === "later"),
  );
  assert.is((await experiments()).length, 1);
});

test.run();
