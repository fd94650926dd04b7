import { generateKeyPairSync } from "node:crypto";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect } from "../../client/sdk/index.ts";
import { publicKeyOf } from "../../core/decision/signature.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { freePort } from "../../sandbox/process/ports.ts";
import { replica } from "../log/support.ts";
import { errorOf, tenantOf, WRITER } from "../log/tenant.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const rules = [...WRITER, { resources: ["tasks", "beats"], verbs: ["get", "create", "delete"] }];
const { ns, account, clients } = await tenantOf(cluster, rules);
const [one, two] = [clients[0], clients.at(-1)];
const { privateKey } = generateKeyPairSync("ed25519");
const own = { serviceAccountName: account.name };
await Promise.all(
  Object.entries({
    coder: { ...own, capabilities: ["go"], publicKey: publicKeyOf(privateKey) },
    writer: own,
    stranger: { capabilities: ["go"] },
  }).map(([name, spec]) => ns.create(peers, { metadata: { name }, spec })),
);
const serve = (name) => one.peers.serve({ name, methods: {} });
const codeOf = async (call) => (await errorOf(call)).code;

test("a task goes to a peer that can do it, again when that one dies, and all of it is logged", async () => {
  const [coder, writer] = await Promise.all([serve("coder"), serve("writer")]);
  await one.tasks().announce({ id: "auth", title: "Define the auth API", capabilities: ["go"] });
  assert.is(await codeOf(one.tasks("writer").claim("auth")), "UCXL-422-CAPABILITY_MISSING");
  assert.is(await codeOf(one.tasks("stranger").claim("auth")), "UCXL-403-NOT_A_PEER");
  const first = await one.tasks("coder").claim("auth");

  await coder.close();
  const restarted = await serve("coder");
  const stop = new AbortController();
  const handle = async (task, report) => {
    await report({ progress: 0.5 });
    if (task.id === "broken") throw new Error("no compiler");
    return { attempt: task.attempt };
  };
  const working = one.tasks("coder").work(handle, { signal: stop.signal });
  await ns.eventually(async () => assert.equal((await two.tasks().get("auth")).result, { attempt: 2 }));
  assert.is(await codeOf(one.tasks("coder").complete(first)), "UCXL-409-NOT_CLAIMANT");

  await two.tasks().announce({ id: "broken", title: "Build it" });
  await ns.eventually(async () =>
    assert.is((await two.tasks().list({ state: "failed" }))[0].message, "no compiler"),
  );
  await two.tasks().delete("broken");
  assert.is(await codeOf(two.tasks().get("broken")), "UCXL-404-NOT_FOUND");
  await ns.eventually(async () => {
    const { entries } = await two.log("tutti-audit").read();
    const story = (id) =>
      entries.flatMap(({ type, data }) => (data.task === id ? type.slice(5) : [])).join(" ");
    assert.is(story("auth"), "announced claimed reoffered claimed progress completed");
    assert.is(story("broken"), "announced claimed progress failed deleted");
  });
  stop.abort();
  await Promise.all([working, restarted.close(), writer.close()]);
});

test("a status claim is signed by its own Peer, and reaches NATS and the namespace", async () => {
  const { nats } = replica(cluster.env.NATS_URL.split(","));
  const relayed = [];
  nats.subscribe(`backbeat.status.${ns.name}`, (message) => relayed.push(message));
  const claims = two.beats().statusClaims();
  const heard = [];
  void claims.next().then(({ value }) => heard.push(value));
  const status = { state: "executing", task_id: "auth", beats_left: 3 };
  await eventually(async () => {
    await one.beats({ peer: "coder", privateKey }).claimStatus(status);
    assert.ok(heard[0] && relayed[0]);
  });
  await claims.return();
  assert.equal([heard[0].agent_id, heard[0].beats_left], ["coder", 3]);
  assert.equal(
    ["x-agent-id", "x-hlc"].map((name) => relayed[0].headers.get(name)),
    ["coder", relayed[0].json().hlc],
  );
  assert.match(relayed[0].headers.get("x-window-id"), /^(bar-\d+|none)$/);

  const forged = { peer: "coder", privateKey: generateKeyPairSync("ed25519").privateKey };
  for (const options of [forged, { peer: "coder" }, { peer: "writer", privateKey }]) {
    assert.is(await codeOf(one.beats(options).claimStatus(status)), "UCXL-403-BAD_SIGNATURE");
  }
  assert.is(await codeOf(one.beats({ peer: "stranger" }).claimStatus(status)), "UCXL-403-NOT_A_PEER");
  await one.beats({ peer: "writer" }).claimStatus(status);
});

test("the pulse reaches every replica, beats go on without it, and a budget ends work", async () => {
  const cutOff = await connect({ gateway: `https://127.0.0.1:${await freePort()}`, token: "none" });
  const heard = [[], [], []];
  const stops = [one, two, cutOff].map((client, side) =>
    client.beats().onBeat((beat) => heard[side].push(beat)),
  );
  let aborted = false;
  const endless = (signal) => new Promise(() => signal.addEventListener("abort", () => (aborted = true)));
  assert.match(await failureOf(one.beats().withBeatBudget(2, endless)), "budget of 2 beats is spent");
  assert.ok(aborted);
  assert.is(await one.beats().withBeatBudget(2, async () => "in time"), "in time");
  await eventually(() => {
    const pulse = heard[0].findLast(({ phase }) => phase !== "degraded");
    assert.equal(
      heard[1].find(({ hlc }) => hlc === pulse.hlc),
      pulse,
    );
    assert.equal(
      heard[2].slice(0, 2).map(({ beat_index, phase }) => `${beat_index} ${phase}`),
      ["0 degraded", "1 degraded"],
    );
  });
  for (const stop of stops) stop();
});

test.run();
