import { readFileSync } from "node:fs";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { Agent, fetch } from "undici";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { NODE_LABELS } from "../../crds/schemas/node-inventory.ts";
import { knownEverywhere } from "../decision/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs } from "../support/gangs.ts";
import { uniqueName } from "../support/names.ts";

const cluster = await sharedCluster();
const gangs = await Gangs.on(cluster, "gb200:1", { labels: { [NODE_LABELS.model]: uniqueName("GB200") } });
const { ns } = gangs;
const own = [
  "contents",
  "logs/entries",
  "leases/holders",
  "gpujobs",
  "decisionrecords",
  "peers",
  "coordinationsessions",
  "coordinationsessions/messages",
];
const [ann, bob, nobody] = await Promise.all([
  ns.serviceAccount([
    { resources: own, verbs: ["get", "list", "create", "patch"] },
    { resources: ["roles"], verbs: ["use"], resourceNames: ["architect"] },
  ]),
  ns.serviceAccount([
    { resources: own, verbs: ["get", "list", "create"] },
    { resources: ["roles"], verbs: ["use"], resourceNames: ["pm"] },
  ]),
  ns.serviceAccount([{ resources: ["contents"], verbs: ["get"] }]),
  ns.create(leases, { metadata: { name: "writer" }, spec: { ttl: "5m" } }),
]);
const dispatcher = new Agent({ connect: { ca: readFileSync(cluster.env.TUTTI_CA) } });
const clients = [];

async function connectBy(transport, options) {
  const client = new Client({ name: "test", version: "1" }, options);
  await client.connect(transport);
  clients.push(client);
  const call = (name, input) => client.callTool({ name, arguments: input });
  return {
    client,
    async use(name, input) {
      const { isError, content, structuredContent } = await call(name, input);
      assert.not.ok(isError, `${name}: ${content[0].text}`);
      return structuredContent;
    },
    async refusal(name, input) {
      const { isError, content } = await call(name, input);
      assert.ok(isError, `${name}: ${content[0].text}`);
      return content[0].text;
    },
  };
}

function overHttp({ token }, options) {
  const transport = new StreamableHTTPClientTransport(new URL("/mcp", cluster.gatewayUrls[0]), {
    requestInit: { headers: { authorization: `Bearer ${token}` } },
    fetch: (url, init) => fetch(url, { ...init, headers: [...new Headers(init.headers)], dispatcher }),
  });
  return connectBy(transport, options);
}

const stdio = new StdioClientTransport({
  command: process.execPath,
  args: ["bin/tutti.js", "mcp"],
  env: { KUBECONFIG: bob.kubeconfig },
});
// Ann speaks the newest revision of the protocol; the others open with the older handshake.
const [asAnn, asBob, asNobody] = await Promise.all([
  overHttp(ann, { versionNegotiation: { mode: { pin: "2026-07-28" } } }),
  connectBy(stdio),
  overHttp(nobody),
]);
const { spec } = gangs.manifest("any");

test("HTTP and stdio offer the same tools", async () => {
  const [http, local] = await Promise.all(
    [asAnn, asBob].map(async ({ client }) => (await client.listTools()).tools),
  );
  assert.equal(
    http.map(({ name }) => name),
    local.map(({ name }) => name),
  );
  assert.is(http.length, 14);
  assert.match(
    JSON.stringify(http.find(({ name }) => name === "gpujob_submit").inputSchema),
    "gpusPerWorker",
  );
});

test("a post to a role reaches a subscriber who has it, with its history", async () => {
  const { cursor } = await asBob.use("bzzz_subscribe", {});
  const post = (target_address, content) =>
    asAnn.use("bzzz_post", { target_address, message_type: "review", content });
  for (const content of ["first", { second: true }]) await post("bzzz://:pm@shop", content);
  await post(":engineer@shop", "not for Bob");
  const heard = await asBob.use("bzzz_subscribe", {
    cursor,
    event_types: ["content_announced"],
    filter_address: "bob:pm",
  });
  assert.equal(
    heard.events.map(({ data }) => data.address),
    ["ucxl://any:pm@shop:any/^^0", "ucxl://any:pm@shop:any/^^1"],
  );
  assert.equal(
    (await asBob.use("bzzz_subscribe", { cursor: heard.cursor, filter_address: "bob:pm" })).events,
    [],
  );
  const { text, stored_by, history } = await asBob.use("bzzz_get", { address: ":pm@shop", max_history: 5 });
  assert.equal(
    [text, stored_by, history.map((version) => version.text)],
    ['{"second":true}', ann.username, ["first"]],
  );
  assert.match((await asBob.use("bzzz_get", { address: heard.events[0].entry })).text, "content_announced");
});

test("a batch has at most 16 calls", async () => {
  const statusOf = async (length) => {
    const { status, body } = await fetch(new URL("/mcp", cluster.gatewayUrls[0]), {
      method: "POST",
      headers: {
        authorization: `Bearer ${bob.token}`,
        "content-type": "application/json",
        accept: "application/json, text/event-stream",
      },
      body: JSON.stringify(Array.from({ length }, (_, id) => ({ jsonrpc: "2.0", id, method: "ping" }))),
      dispatcher,
    });
    await body.cancel();
    return status;
  };
  assert.equal([await statusOf(16), await statusOf(17)], [200, 400]);
});

test("a model is shown 32 KiB of a long text, and told that there is more", async () => {
  await asAnn.use("bzzz_post", {
    target_address: "long:read",
    message_type: "a",
    content: "é".repeat(20_000),
  });
  const { text, truncated } = await asAnn.use("bzzz_get", { address: "long:read" });
  assert.equal([text.length, truncated], [16_384, true]);
});

test("an agent announces itself, and is found", async () => {
  await asAnn.use("bzzz_announce", { agent_id: "ann", role: "architect", capabilities: ["design"] });
  assert.match(await asAnn.refusal("bzzz_announce", { agent_id: "ann", role: "pm" }), "may not use roles");
  await ns.eventually(async () => {
    const { peers } = await asBob.use("bzzz_lookup", {
      semantic_address: ":arch*",
      filter_criteria: { capabilities: ["design"] },
    });
    assert.equal(
      peers.found?.map(({ name }) => name),
      ["ann"],
      JSON.stringify(peers),
    );
  });
});

test("a thread is created, joined, left, voted on and summarised", async () => {
  const { thread_id } = await asAnn.use("bzzz_thread", {
    action: "create",
    topic: "FP8?",
    participants: ["role:pm"],
  });
  const seats = async (action) =>
    (await asBob.use("bzzz_thread", { action, thread_id })).session.seats[0].holders;
  assert.equal([await seats("join"), await seats("leave")], [[bob.username], []]);
  const vote = { thread_id, message_type: "agreement", content: "" };
  assert.match(await asAnn.refusal("bzzz_post", { ...vote, proposal: 0 }), "nothing has been proposed");
  for (const { use } of [asAnn, asBob]) await use("bzzz_post", { ...vote, proposal: -1 });
  assert.is((await asAnn.use("bzzz_thread", { action: "summarize", thread_id })).session.outcome, "Approved");
  assert.equal(
    (await asBob.use("bzzz_thread", { action: "list" })).threads.map(({ topic }) => topic),
    ["FP8?"],
  );
});

test("a decision is recorded and found again, but only by the roles that may see it", async () => {
  const record = {
    statement: "Shard the optimizer state across racks.",
    state: "Rejected",
    visibleTo: ["architect"],
  };
  await asAnn.use("decision_record", { name: "shard", spec: record });
  const query = "shard optimizer state across racks";
  const address = `tutti@${ns.name}:decisionrecords/shard`;
  assert.is((await asAnn.use("decision_check", { query })).tried_before, true);
  assert.match((await asAnn.use("bzzz_get", { address })).text, record.statement);
  await knownEverywhere(cluster, ns, "shard");
  assert.is((await asBob.use("decision_check", { query })).tried_before, false);
  assert.match(await asBob.refusal("bzzz_get", { address }), "UCXL-404-RESOLUTION_FAILED");
});

test("a lease has one holder at a time", async () => {
  const { token } = await asAnn.use("lease_acquire", { lease: "writer", holder: "ann", wait_seconds: 20 });
  assert.match(await asBob.refusal("lease_acquire", { lease: "writer", holder: "bob" }), "UCXL-409");
  await asAnn.use("lease_renew", { lease: "writer", token });
  await asAnn.use("lease_release", { lease: "writer", token });
  assert.ok(
    BigInt((await asBob.use("lease_acquire", { lease: "writer", holder: "bob", wait_seconds: 20 })).token) >
      BigInt(token),
  );
});

test("a job is planned, submitted in the caller's own name, and explained", async () => {
  await ns.eventually(
    async () => (await asAnn.use("gpujob_plan", { name: "train", spec })).verdict === "Starts",
  );
  await asAnn.use("gpujob_submit", { name: "train", spec });
  assert.match(JSON.stringify((await ns.get(gpuJobs, "train")).metadata.annotations), ann.username);
  await ns.eventually(
    async () => (await asBob.use("gpujob_explain", { name: "train" })).verdict === "Placed",
  );
  assert.match(
    (await asBob.use("gpujob_submit", { name: "huge", spec: { ...spec, workers: 99 } })).warnings[0],
    "cannot start",
  );
  assert.match(
    await asAnn.refusal("gpujob_submit", { name: "typo", spec: { ...spec, worker: 2 } }),
    "spec.worker",
  );
});

test("no tool lends a right that the caller lacks", async () => {
  const attempts = {
    bzzz_announce: { agent_id: "eve", role: "pm" },
    bzzz_get: { address: `tutti@${ns.name}:gpujobs/train` },
    bzzz_post: { target_address: "a", message_type: "a", content: "a" },
    bzzz_subscribe: {},
    bzzz_thread: { action: "list" },
    decision_check: { query: "a" },
    decision_record: { spec: { statement: "a" } },
    lease_acquire: { lease: "writer", holder: "eve" },
    lease_renew: { lease: "writer", token: "1" },
    lease_release: { lease: "writer", token: "1" },
    gpujob_plan: { name: "a", spec },
    gpujob_submit: { name: "a", spec },
    gpujob_explain: { name: "train" },
  };
  await Promise.all(
    Object.entries(attempts).map(async ([name, input]) =>
      assert.match(await asNobody.refusal(name, input), /forbidden/i, name),
    ),
  );
  assert.match((await asNobody.use("bzzz_lookup", { semantic_address: "" })).peers.error, "FORBIDDEN");
});

test("the CLI stores, lists and reads content through the API server", async () => {
  const cli = (args, input) => cluster.cli(["ucxl", ...args], { input, env: { KUBECONFIG: ann.kubeconfig } });
  const address = "ucxl://ann:architect@shop:cart/a b+c.json";
  assert.match((await cli(["put", address], '{"é": 1}')).stdout, "Stored version 1");
  const [got, listed] = await Promise.all([cli(["get", address]), cli(["ls", "ann"])]);
  assert.is(got.stdout, '{"é": 1}');
  assert.match(listed.stdout, /a b\+c.json +1 +9 +application\/json/);
});

test.after(async () => {
  await Promise.all([Gangs.clear(), ...clients.map((client) => client.close())]);
  await Promise.all([dispatcher.destroy(), cluster.kube.close()]);
});
test.run();
