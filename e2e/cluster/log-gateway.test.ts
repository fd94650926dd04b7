import { once } from "node:events";
import { readFileSync } from "node:fs";
import { Agent, request } from "undici";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { logs } from "../../crds/schemas/log.ts";
import { numbered } from "../log/support.ts";
import { createLog, errorOf, logIs, tenantOf } from "../log/tenant.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const { ns, account, clients } = await tenantOf(cluster);
const [one, two] = [clients[0], clients.at(-1)];
const dispatcher = new Agent({ connect: { ca: readFileSync(cluster.env.TUTTI_CA) } });
const indexes = (entries) => entries.map(({ index }) => index);

async function raw(path, headers = { authorization: `Bearer ${account.token}` }) {
  const { statusCode, body } = await request(`${cluster.gatewayUrls[0]}${path}`, { dispatcher, headers });
  return [statusCode, await body.text()];
}

async function filled(name, entries, spec) {
  await createLog(ns, name, spec);
  await one.log(name).append(entries);
  return two.log(name);
}

test("a new Log takes appends at once, masks credentials, and names its author", async () => {
  const entry = { type: "deployed", data: { db: "postgres://app:hunter2@db/shop" } };
  const [masked, plain] = await Promise.all([
    filled("masked", [entry]),
    filled("plain", [entry], { redact: false }),
  ]);
  const { entries, total } = await masked.read();
  assert.equal([total, entries[0].author, entries[0].prev_hash], [1, account.username, ""]);
  assert.equal(entries[0].data, { db: "postgres://app:[REDACTED]@db/shop" });
  assert.equal((await plain.read()).entries[0].data, entry.data);

  const { status } = await ns.waitFor(logs, "masked", (log) => log.status.entries === 1);
  assert.equal([status.headHash, status.checkpoint], [entries[0].hash, await masked.checkpoint()]);
  assert.is((await masked.verify({ verifierKey: status.verifierKey })).size, 1);
  assert.match(await failureOf(plain.verify({ verifierKey: status.verifierKey })), "not the verifier key of");
});

test("each refusal has its status and says why", async () => {
  const log = await filled("limits", [{ type: "t" }]);
  const nested = (depth) => JSON.parse(`${"[".repeat(depth)}${"]".repeat(depth)}`);
  const largest = Array(32).fill({ type: "t", data: "x".repeat(256 * 1024 - 2) });
  await log.append({ type: "t", data: nested(64) }, { fence: { lease: "writer", token: "2" } });
  await log.append(largest);
  for (const [call, code, message] of [
    [() => log.append({ type: "t", data: "x".repeat(256 * 1024) }), "413-PAYLOAD_TOO_LARGE", "256 KiB"],
    [() => log.append(numbered(1001)), "413-PAYLOAD_TOO_LARGE", "1,000"],
    [() => log.append([...largest, { type: "t" }]), "413-PAYLOAD_TOO_LARGE", "8 MiB"],
    [() => log.append({ type: "t", data: nested(65) }), "400-INVALID_PAYLOAD", "limit of 64"],
    [() => log.append({ type: "t", author: "root" }), "400-INVALID_PAYLOAD", "author"],
    [() => log.append({ type: "t" }, { fence: { lease: "writer", token: "1" } }), "409-FENCED", "has seen 2"],
    [() => log.inclusionProof(0, 99), "400-", "has 34 entries"],
    [() => log.read({ start: -1 }), "400-BAD_REQUEST", "start"],
    [() => log.group("Bad.Name").next(), "400-", "group's name"],
    [() => log.group("g").next({ wait: "1h" }), "400-", "from 0 to 5m"],
    [() => one.log("absent").read(), "404-NOT_FOUND", "no Log absent"],
    [() => one.log("tutti-audit").append({ type: "t" }), "403-READ_ONLY", "only Tutti"],
    [() => one.inNamespace("default").log("limits").read(), "403-", "logs/entries"],
  ]) {
    const error = await errorOf(call());
    assert.ok(
      error.code.startsWith(`UCXL-${code}`) && error.message.includes(message),
      `${error.code} ${error.message}`,
    );
  }
});

test("a follower's stream ends when its RoleBinding is deleted", async () => {
  await filled("revoked", numbered(1));
  const reader = await tenantOf(cluster, undefined, ns);
  const path = `/v1/namespaces/${ns.name}/logs/revoked/entries`;
  // One connection, since the SDK's own follower would connect again and be refused at the door.
  const stream = reader.clients[0].transport.events({ method: "GET", path, query: { follow: true } });
  assert.is((await stream.next()).value[0].id, "0");
  await ns.kubectl.run(["delete", "rolebinding", reader.account.name]);
  const { code, message } = await errorOf(stream.next());
  assert.is(code, "UCXL-403-FORBIDDEN");
  assert.match(message, `${reader.account.username} may not get logs/entries`);
});

test("a follower on one replica hears another's appends, resumes, and ends with the Log", async () => {
  const log = await filled("followed", [...numbered(2), { type: "other" }]);
  const seen = [];
  const ending = errorOf(
    (async () => {
      for await (const { index } of log.follow({ start: 1, type: "n" })) seen.push(index);
    })(),
  );
  await eventually(() => seen.length === 1);
  await one.log("followed").append([{ type: "other" }, ...numbered(1)]);
  await eventually(() => assert.equal(seen, [1, 4]));

  const path = `/v1/namespaces/${ns.name}/logs/followed/entries`;
  const resumed = two.transport.events({
    method: "GET",
    path,
    query: { follow: true },
    headers: { "last-event-id": "2" },
  });
  assert.is((await resumed.next()).value[0].id, "3");
  await resumed.return();
  await ns.delete(logs, "followed");
  assert.match((await ending).message, "was deleted");
});

test("workers share a group's entries, and one that fails gives its entry to another", async () => {
  const log = await filled("queue", numbered(6));
  const done = [];
  const stop = new AbortController();
  const handle = ({ index }, attempt) => {
    if (index === 2 && attempt === 1) throw new Error("crashed");
    done.push(index);
  };
  const errors = [];
  const options = { ackWait: "1s", signal: stop.signal, onError: (error) => errors.push(error.message) };
  const working = [one, two].map((client) => client.log("queue").group("workers").consume(handle, options));
  await eventually(() =>
    assert.equal([[...new Set(done)].sort(), errors], [[0, 1, 2, 3, 4, 5], ["crashed"]]),
  );
  stop.abort();
  await Promise.all(working);

  // Another group, since the gateway may not yet have heard the workers hang up.
  const next = async () => (await log.group("forgotten").next()).deliveries[0].entry.index;
  assert.equal([await next(), await next()], [0, 1]);
  await log.group("forgotten").delete();
  assert.is(await next(), 0);
});

test("a topic's subscriber gets its messages alone, also those from before it was connected", async () => {
  const messages = await two.topic("deploys").subscribe();
  await one.topic("deploys").publish(1);
  await one.topic("deploys.eu").publish("other");
  assert.is((await messages.next()).value.data, 1);
  await one.topic("deploys").publish(2);
  const { data, author } = (await messages.next()).value;
  assert.equal([data, author], [2, account.username]);
  await messages.return();
  assert.match(await failureOf(one.topic("a b").publish(1)), "a topic is 1 to 128");
});

test("the CHORUS routes answer as their clients expect", async () => {
  await filled("chorus", [...numbered(119), { type: "task_failed" }]);
  const get = async (path) =>
    JSON.parse((await raw(`${path}${path.includes("?") ? "&" : "?"}log=chorus`))[1]);
  const span = ({ entries, count, total }) => [entries[0].index, count, total];
  assert.equal(span(await get("/api/hypercore/logs")), [20, 100, 120]);
  assert.equal(span(await get("/api/hypercore/logs?start=5&end=8")), [5, 3, 120]);
  assert.equal(span(await get("/api/hypercore/logs?start=0&limit=5000")), [0, 120, 120]);
  assert.equal(span(await get("/api/hypercore/logs/recent")), [70, 50, 120]);
  const since = await get("/api/hypercore/logs/since/117");
  assert.equal([indexes(since.entries), since.since_index], [[118, 119], 117]);
  const { hash, timestamp } = since.entries[1];
  const hypercore = {
    total_entries: 120,
    head_hash: hash,
    peer_id: `tutti.dev/${ns.name}/chorus`,
    replicators: 1,
  };
  assert.equal((await get("/api/status")).hypercore, hypercore);
  assert.equal(await get("/api/hypercore/logs/stats"), {
    ...hypercore,
    entry_types: { n: 119, task_failed: 1 },
    authors: { [account.username]: 120 },
    first_entry_time: timestamp,
    last_entry_time: timestamp,
  });
  assert.equal(await raw("/api/hypercore/logs?start=x"), [400, "Invalid start parameter\n"]);
  assert.is(JSON.parse((await raw("/api/hypercore/logs"))[1]).count, 0);
  await eventually(async () => (await get("/api/health")).log_entries === 120);
  const [, anonymous] = await raw("/api/health?log=chorus", { "x-tutti-namespace": ns.name });
  assert.equal(Object.keys(JSON.parse(anonymous)), ["status", "timestamp"]);

  const socket = await openWebSocket(two.transport, { path: "/api/ws/logs", query: { log: "chorus" } });
  const message = once(socket, "message");
  socket.resume();
  await one.log("chorus").append({ type: "escalation" });
  assert.is(JSON.parse((await message)[0]).index, 120);
  socket.terminate();
});

test("admission keeps tutti-… names, and a source that the author cannot read", async () => {
  const author = await ns.serviceAccount([
    { resources: ["logs"], verbs: ["get", "create"] },
    { resources: ["logs/entries"], verbs: ["get"], resourceNames: ["plain"] },
  ]);
  const apply = (name, spec) =>
    author.kubectl.apply({
      apiVersion: "tutti.dev/v1",
      kind: "Log",
      metadata: { name, namespace: ns.name },
      spec,
    });
  assert.match(await failureOf(createLog(ns, "tutti-mine")), "only Tutti makes");
  assert.match(
    await failureOf(apply("leak", { source: { log: "masked" } })),
    /spec.source.log.*logs\/entries/,
  );
  assert.match(await failureOf(createLog(ns, "loop", { source: { log: "loop" } })), "its own source");
  assert.match(await failureOf(createLog(ns, "empty", { retention: { maxBytes: "0Gi" } })), "more than 0");
  await apply("copy", { source: { log: "plain" } });
  await logIs(ns, "copy", "Open");
  assert.match(
    await failureOf(ns.patch(logs, "copy", { spec: { source: { log: "masked" } } })),
    "cannot change",
  );
});

test.run();
