import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { connect } from "../../client/sdk/index.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { coordinationSessions as sessions } from "../../crds/schemas/session.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const client = (token) =>
  connect({ gateway: cluster.gatewayUrls[0], token, ca: cluster.env.TUTTI_CA, namespace: ns.name });
const admin = await client(cluster.env.TUTTI_TOKEN);

/** A running Peer whose ServiceAccount has another name. */
async function peer(name, role) {
  const account = await ns.serviceAccount([
    { resources: ["coordinationsessions/messages", "tasks", "logs/entries"], verbs: ["get", "create"] },
    { resources: ["roles"], verbs: ["use"], resourceNames: [role] },
  ]);
  await ns.create(peers, { metadata: { name }, spec: { role, serviceAccountName: account.name } });
  const tutti = await client(account.token);
  await tutti.peers.serve({ name });
  return tutti;
}
const [backend, frontend] = await Promise.all([peer("backend", "architect"), peer("frontend", "designer")]);

test("peers hear of a council, and each claims its role's seat", async () => {
  const news = await backend.topic("councils").subscribe();
  const form = (namespace) =>
    admin.transport.json(z.looseObject({}), {
      method: "POST",
      path: "/api/v1/councils",
      headers: { "x-tutti-namespace": namespace },
      body: { project_name: "shop", repository: "acme/shop", core_roles: ["architect", "designer"] },
    });
  assert.match(await failureOf(form("nowhere")), 'namespaces "nowhere" not found');
  const { council_id: name } = await form(ns.name);
  assert.is((await news.next()).value.data.council_id, name);
  await news.return();
  await backend.session(name).claim("architect");
  const { session } = await frontend.session(name).claim();
  assert.equal(
    session.seats.map(({ role, holders }) => [role, holders.length]),
    [
      ["architect", 1],
      ["designer", 1],
    ],
  );
});

test("tasks that share a rule across repositories open one session, in which their peers vote", async () => {
  const work = [
    [frontend, "frontend", { id: "style", repository: "web", title: "Rapid restyling" }],
    [frontend, "frontend", { id: "call", repository: "web", title: "Call the auth endpoint" }],
    [backend, "backend", { id: "define", repository: "api", title: "Define the auth API" }],
  ];
  for (const [tutti, name, task] of work) {
    await admin.tasks().announce(task);
    await tutti.tasks(name).claim(task.id);
  }
  const dependencies = async () => (await ns.list(sessions)).filter(({ spec }) => spec.type === "Dependency");
  await ns.eventually(async () => (await dependencies()).length > 0);
  const [{ metadata, spec }] = await dependencies();
  assert.is(spec.topic, "Agree on the API contract and the security that web#call and api#define share.");

  for (const tutti of [backend, frontend]) await tutti.session(metadata.name).say("agreement");
  const { status } = await ns.waitFor(sessions, metadata.name, ({ status }) => status.outcome === "Approved");
  assert.equal(
    status.votes.map((vote) => vote.peer),
    ["backend", "frontend"],
  );
  assert.is((await dependencies()).length, 1);
});

test.run();
