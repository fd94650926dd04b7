import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { findCluster } from "../../backends/kube/credentials.ts";
import { connect } from "../../client/sdk/index.ts";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { sharedCluster } from "../support/cluster.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const [asker, expert] = await Promise.all([
  ns.serviceAccount([
    {
      resources: ["coordinationsessions", "coordinationsessions/messages", "peers"],
      verbs: ["get", "list", "create"],
    },
  ]),
  ns.serviceAccount([], "expert"),
  ns.create(peers, {
    metadata: { name: "expert" },
    spec: { role: "architect", project: "shop", expertise: ["auth"] },
  }),
  ns.create(peers, {
    metadata: { name: "away" },
    spec: { role: "architect", project: "shop", expertise: ["auth", "gpus"] },
  }),
]);
const tutti = await connect({
  gateway: cluster.env.TUTTI_GATEWAY,
  ca: cluster.env.TUTTI_CA,
  token: asker.token,
  namespace: ns.name,
});
const proxied = await connect({
  gateway: "",
  token: "",
  cluster: await findCluster({ kubeconfig: expert.kubeconfig }),
});

async function collaboration(method, body) {
  const reply = await tutti.transport.json(z.unknown(), { method, path: "/ucxi/v1/collaboration", body });
  return reply.response.data;
}

test("a request opens a session with the matching peers that are online, and puts the question", async () => {
  // Through the API server, which must let a WebSocket pass.
  const socket = await ns.eventually(() =>
    openWebSocket(proxied.transport, { path: `/v1/namespaces/${ns.name}/peers/expert/connect` }),
  );
  socket.resume();
  await ns.eventually(async () => assert.equal((await collaboration("GET")).expertise, ["auth"]));
  const request = {
    type: "expertise_request",
    to_roles: ["architect"],
    required_expertise: ["auth"],
    project_id: "shop",
    data: { about: "tokens" },
  };
  const { thread_id, participants } = await collaboration("POST", request);
  assert.equal(participants, ["expert"]);
  const { spec } = await ns.get(coordinationSessions, thread_id);
  assert.equal(
    spec.participants.map(({ user, peer }) => user ?? peer),
    [asker.username, "expert"],
  );
  const [question] = (await tutti.session(thread_id).read()).messages;
  assert.equal([question.author, JSON.parse(question.content)], [asker.username, request]);
  assert.equal((await collaboration("GET")).active_sessions, [
    { thread_id, topic: "expertise_request on shop" },
  ]);
  socket.terminate();
});

test("a request that no one can answer says why", async () => {
  const cases = [
    [{ from_role: "architect" }, "UCXL-400-INVALID_ROLE"],
    [{ to_roles: ["wizard"] }, "UCXL-400-INVALID_ROLE"],
    [{ project_id: "moon" }, "UCXL-404-PROJECT_NOT_FOUND"],
    [{ required_expertise: ["gpus"] }, "UCXL-404-EXPERTISE_NOT_AVAILABLE"],
  ];
  for (const [fields, code] of cases) {
    assert.is((await collaboration("POST", { type: "help", ...fields }).catch((error) => error)).code, code);
  }
});

test.after(() => Promise.all([tutti.close(), proxied.close(), cluster.kube.close()]));
test.run();
