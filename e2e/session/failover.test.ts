import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { coordinationSessions as sessions } from "../../crds/schemas/coordinationsession.ts";
import { decisionRecords } from "../../crds/schemas/decisionrecord.ts";
import { ownSandbox } from "../support/cluster.ts";
import { speaker } from "./support.ts";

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
  const { metadata } = await open("timed", { limits: { duration: "3s" } });
  const [{ server: operator }] = sandbox.tutti.operators;
  await operator.kill();
  await operator.start();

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

test.run();
