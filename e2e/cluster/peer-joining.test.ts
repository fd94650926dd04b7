import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect } from "../../client/sdk/index.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { PeerNamespace } from "../peer/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const team = await PeerNamespace.on(cluster);
const { ns, admin } = team;
const as = (token) =>
  connect({ gateway: cluster.gatewayUrls[0], token, ca: cluster.env.TUTTI_CA, namespace: ns.name });
const ask = ({ transport }, method, path, body) =>
  transport.text({ method, path, body }).then(JSON.parse, ({ status }) => status);
const register = (token, node_id, { transport } = admin) =>
  transport
    .text({
      method: "POST",
      path: "/api/cluster/register",
      body: { token, node_id, system_info: { cores: 8 } },
      headers: { authorization: "" },
    })
    .then(JSON.parse, ({ status }) => status);

test("a machine joins with a token, beats, and reads its assignment; its credential dies with its Peer", async () => {
  const { token } = await admin.peers.createJoinToken({ role: "worker", service_account: "fleet" });
  const { node_id, heartbeat_interval, credential } = await register(token, "Ann's Laptop");
  assert.equal([node_id, heartbeat_interval], ["ann-s-laptop", 30]);
  assert.equal([await register(token, node_id), (await register(token, "other")).node_id], [409, "other"]);
  const joined = await as(credential);
  assert.is((await joined.whoAmI()).username, `system:serviceaccount:${ns.name}:fleet`);
  assert.is((await ask(joined, "POST", "/api/cluster/heartbeat", {})).node_id, node_id);
  const { agent } = await ask(joined, "GET", `/api/v1/assignments?agent_id=${node_id}`);
  assert.equal([agent.id, agent.role, agent.max_tasks], [node_id, "worker", 3]);

  assert.is(await ask(joined, "POST", "/api/cluster/heartbeat", { node_id: "other" }), 403);
  assert.is(await ask(joined, "GET", "/api/v1/assignments?agent_id=other"), 403);
  assert.match(await failureOf(joined.peers.serve({ name: "other" })), "is not the Peer other");
  const stored = await ns.waitFor(peers, node_id, ({ status }) => status.phase === "Online");
  assert.equal(stored.status.system, { cores: 8 });
  assert.not.match(JSON.stringify(stored), credential);
  await ns.delete(peers, node_id);
  await eventually(async () => assert.is(await ask(joined, "GET", "/v1/whoami"), 401));
});

test("a token is good only where, while and as often as it says", async () => {
  const make = (request) => admin.peers.createJoinToken(request);
  const [far, near, revoked, brief] = await Promise.all([
    make({ allowed_ips: ["10.0.0.0/8"] }),
    make({ allowed_ips: ["127.0.0.0/8"], max_peers: 1 }),
    make(),
    make({ ttl: "1s" }),
  ]);
  await admin.peers.revokeJoinToken(revoked.id);
  const forged = `${near.token.slice(0, -43)}${"A".repeat(43)}`;
  assert.equal(
    await Promise.all([far.token, revoked.token, forged].map((token) => register(token, "a"))),
    [403, 401, 401],
  );
  await register(near.token, "default");
  assert.is((await ns.get(peers, "default")).spec.serviceAccountName, "joined-default");
  assert.is(await register(near.token, "b"), 403);
  await eventually(async () => !(await admin.peers.joinTokens()).some(({ id }) => id === brief.id));
  assert.is(await register(brief.token, "c"), 401);
  assert.not.match(JSON.stringify(await admin.peers.joinTokens()), /sha256|tutti-join/);
});

test("a rush at every replica makes no more Peers than the token allows", async () => {
  const { token } = await admin.peers.createJoinToken({ max_peers: 2 });
  const replies = await Promise.all(
    Array.from({ length: 8 }, (_, index) =>
      register(token, `rush-${index}`, index % 2 ? admin : team.member),
    ),
  );
  assert.equal(
    replies.filter((reply) => !reply.credential),
    Array(6).fill(403),
  );
});

test("a namespace has at most 256 tokens, for a year at most", async () => {
  const { peers } = (await PeerNamespace.on(cluster)).admin;
  assert.match(await failureOf(peers.createJoinToken({ ttl: "8761h" })), /ttl.*8760h/);
  await concurrently(
    Array.from({ length: 256 }),
    32,
    async () => void (await peers.createJoinToken({ ttl: "10m" })),
  );
  assert.match(await failureOf(peers.createJoinToken()), "at most 256 join tokens");
});

test("no one gets a role, a Log, a Lease or an intercept by writing a Peer or a token", async () => {
  const editor = await ns.serviceAccount([
    { resources: ["peers", "jointokens"], verbs: ["create", "get", "patch"] },
  ]);
  const spec = {
    role: "pm",
    wal: "w",
    sourceLog: "s",
    leases: ["l"],
    intercepts: [{ peer: "p", callback: "c" }],
  };
  const manifest = {
    apiVersion: "tutti.dev/v1",
    kind: "Peer",
    metadata: { name: "grasping", namespace: ns.name },
    spec,
  };
  const refusal = await failureOf(editor.kubectl.apply(manifest));
  for (const right of [
    "use roles",
    "create logs/entries",
    "get logs/entries",
    "create leases/holders",
    "intercept peers",
  ]) {
    assert.match(refusal, `may not ${right}`);
  }
  assert.match(
    await failureOf((await as(editor.token)).peers.createJoinToken({ role: "pm" })),
    "may not use roles",
  );

  await team.create("boss", { role: "pm" });
  const patch = (change) =>
    editor.kubectl.run([
      "patch",
      "-n",
      ns.name,
      "tpeer",
      "boss",
      "--type=merge",
      "-p",
      JSON.stringify(change),
    ]);
  await patch({ spec: { expertise: ["plans"] } });
  assert.match(await failureOf(patch({ spec: { serviceAccountName: editor.name } })), "may not use roles");
  assert.match(
    await failureOf(patch({ metadata: { annotations: { "tutti.dev/credential-sha256": "0" } } })),
    "may not use roles",
  );
});

test("a template runs as the Peer, knows the gateway, and stops when it is taken away", async () => {
  const template = { spec: { containers: [{ name: "main", image: "example.com/agent:1" }] } };
  await ns.create(peers, { metadata: { name: "hosted" }, spec: { template } });
  const [{ metadata }] = await ns.eventually(async () => {
    const found = await ns.list(pods, "tutti.dev/peer=hosted");
    return found.length === 1 && found;
  });
  const { spec } = JSON.parse(await ns.kubectl.run(["get", "pod", metadata.name, "--output=json"]));
  const env = Object.fromEntries(spec.containers[0].env.map(({ name, value }) => [name, value]));
  const token = (await ns.kubectl.run(["create", "token", spec.serviceAccountName])).trim();
  const ready = (wanted) =>
    ns.waitFor(peers, "hosted", ({ status }) => status.conditions[0]?.status === wanted);
  await ready("False");
  const inPod = await connect({
    gateway: env.TUTTI_GATEWAY,
    ca: env.TUTTI_CA,
    namespace: env.TUTTI_NAMESPACE,
    token,
  });
  await using _peer = await inPod.peers.serve({ name: env.TUTTI_PEER });
  await ready("True");
  await ns.patch(peers, "hosted", { spec: { template: null } });
  await ns.eventually(async () => assert.equal(await ns.list(pods, "tutti.dev/peer=hosted"), []));
});

test.run();
