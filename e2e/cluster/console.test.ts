import { readFileSync } from "node:fs";
import { request } from "undici";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect } from "../../client/sdk/index.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { logs } from "../../crds/schemas/log.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { barriersOn, launchChromium, openTab, runConsole } from "../console/browser.ts";
import { holdsRole, knownEverywhere, put } from "../decision/support.ts";
import { fetchFrom } from "../gateway/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const MARKUP = '<img src=x onerror="alert(1)">';
const KINDS = ["gpujobs", "coordinationsessions", "decisionrecords", "logs", "leases", "peers"];

const cluster = await sharedCluster();
const { TUTTI_TOKEN: token, TUTTI_CA: ca } = cluster.env;
const [gangs, elsewhere, browser] = await Promise.all([
  Gangs.on(cluster, "gb200:3"),
  cluster.namespace(),
  launchChromium(),
]);
const { ns } = gangs;
const manager = await ns.serviceAccount([
  { resources: KINDS, verbs: ["get", "list"] },
  { resources: ["coordinationsessions/messages", "logs/entries", "contents"], verbs: ["get", "create"] },
  { resources: ["jointokens"], verbs: ["get", "create", "delete"] },
  { resources: ["coordinationsessions"], verbs: ["approve"] },
  holdsRole("pm"),
]);
const approval = { action: "RequireApproval", approvers: { role: "pm", peers: true } };
const [relay, admin] = await Promise.all([
  runConsole(manager.kubeconfig),
  connect({ gateway: cluster.gatewayUrls[0], token, ca, namespace: ns.name }),
  put(ns, "ask-first", { type: "Policy", rules: [{ expression: "gpus != 8", ...approval }] }),
  put(ns, "int8", { statement: "Quantize activations to INT8.", state: "Rejected" }),
  put(ns, "fp8", { statement: MARKUP, provenance: { influencedBy: ["int8"] } }),
  put(ns, "secret", { visibleTo: ["board"], provenance: { derivedFrom: ["fp8"] } }),
  ns.create(logs, { metadata: { name: "orders" } }),
  ns.create(peers, { metadata: { name: "reviewer" } }),
  ns.create(leases, {
    metadata: { name: "writer" },
    spec: { claims: [{ holder: "first" }, { holder: "second" }] },
  }),
  elsewhere.create(logs, { metadata: { name: "foreign" } }),
]);
await knownEverywhere(cluster, ns, "ask-first");

const tab = await openTab(browser, relay.links[0]);
const { page } = tab;
const go = (place) => page.goto(`${relay.origin}/console/#/${place}`);
const press = (name, on = page) => on.getByRole("button", { name, exact: true }).click();
const shows = (text, on = page) => on.getByText(text).first().waitFor();
const accessible = async (on = page) => assert.equal(await barriersOn(on), []);
const view = (path, more) =>
  fetchFrom(`${cluster.gatewayUrls[0]}/v1/console/${path}`, readFileSync(ca, "utf8"), {
    token: manager.token,
    ...more,
  });
async function open(address) {
  await page.getByLabel("open a UCXL address").fill(address);
  await page.keyboard.press("Enter");
}

test.after(async () => {
  relay.stop();
  await Promise.all([browser.close(), admin.close(), Gangs.clear()]);
});

test("a link lets one browser in, and the relay serves no one else and nothing but the gateway", async () => {
  await shows(`${ns.name}/${manager.name}`);
  assert.not.match(page.url(), "ticket");
  const second = await openTab(browser, relay.links[0]);
  await shows("That link has been used", second.page);
  await second.page.close();

  const authorization = `Bearer ${await page.evaluate('localStorage.getItem("tutti.token")')}`;
  const statusOf = async (path, headers) => (await request(`${relay.origin}${path}`, { headers })).statusCode;
  assert.is(await statusOf("/v1/whoami", { authorization }), 200);
  assert.is(await statusOf("/v1/whoami", {}), 401);
  assert.is(await statusOf("/v1/whoami", { authorization, host: "example.com" }), 403);
  assert.is(await statusOf("/v1/..%2f..%2fversion", { authorization }), 404);
});

test("a tenant sees what RBAC allows, and is told what it lacks", async () => {
  // Where it has something to see.
  await page.getByRole("heading", { level: 1, name: "Decisions" }).waitFor();
  await go("fleet");
  await shows("may not list nodes");
  await eventually(async () => assert.match((await view("logs")).text, "orders"));
  const { text, headers } = await view("logs");
  assert.equal(new Set(JSON.parse(text).items.map(({ namespace }) => namespace)), new Set([ns.name]));
  assert.equal(JSON.parse((await view("overview")).text).namespaces.logs, [ns.name]);
  const lists = ["gpujobs", "sessions", "inbox", "logs", "leases", "peers"].map(
    (list) => `${list}?namespace=${elsewhere.name}`,
  );
  for (const path of [...lists, "fleet", "gpuqueues", `nodes/${gangs.node(0)}`])
    assert.is((await view(path)).status, 403, path);
  assert.ok(headers.etag);
  await eventually(async () => {
    const known = { "if-none-match": (await view("peers")).headers.etag };
    assert.is((await view("peers", { headers: known })).status, 304);
  });
});

test("a vote cast in the browser releases a held job", async () => {
  await gangs.submit("held", { workers: 2 });
  await gangs.reaches("held", { reason: "AwaitingApproval" });
  await page.keyboard.type("gs");
  await page.getByRole("link", { name: "Read and vote" }).waitFor();
  await accessible();
  await go(`jobs/${ns.name}/held`);
  await page.getByRole("link", { name: "Go to the vote" }).click();
  await page.getByLabel("Your message").fill(MARKUP);
  await press("Ask");
  await page.getByRole("listitem").getByText(MARKUP).waitFor();
  await accessible();
  await press("Agree");
  await gangs.reaches("held", { phase: "Running" });
  await go(`jobs/${ns.name}/held`);
  await page.getByRole("link", { name: gangs.pool.prefix }).nth(1).waitFor();
});

test("an escalation is settled", async () => {
  const spec = { topic: "Deadlock", participants: [{ user: manager.username }, { user: "ada" }] };
  await ns.create(coordinationSessions, { metadata: { name: "stuck" }, spec });
  await go(`sessions/${ns.name}/stuck`);
  await press("Escalate");
  await press("Settle as rejected");
  await ns.waitFor(coordinationSessions, "stuck", ({ status }) => status.outcome === "Rejected");
});

test("a wait is drawn domain by domain", async () => {
  await gangs.submit("wide", { workers: 3, topology: { required: "nvlink-domain" } });
  await go("jobs?phase=Pending");
  await page.getByRole("link", { name: "wide" }).waitFor();
  await accessible();
  await page.getByRole("link", { name: "wide" }).click();
  const rack = page.locator(".domains li", { hasText: `${gangs.pool.prefix}rack-0` });
  await eventually(async () => assert.match(await rack.innerText(), /1 with room\s+2 busy\s+held/));
  await accessible();
  // Left waiting, it would keep the fleet's reservation from other files' jobs.
  await ns.delete(gpuJobs, "wide");
});

test("with a bearer token, the map shows the fleet live, and takes the keyboard", async () => {
  const { page: direct, faults } = await openTab(browser, `${cluster.gatewayUrls[0]}/`);
  await direct.emulateMedia({ colorScheme: "dark" });
  for (const offered of ["not-a-token", token]) {
    await direct.getByLabel("bearer token").fill(offered);
    await press("Sign in", direct);
    if (offered !== token) await shows("The token is not valid", direct);
  }
  const tray = (index) => direct.getByRole("button", { name: `${gangs.node(index)}:` });
  const full = direct.getByRole("button", {
    name: new RegExp(`^${gangs.pool.prefix}.*4 of 4 GPUs in use, held`),
  });
  await eventually(async () => assert.is(await full.count(), 2));
  await tray(0).focus();
  await direct.keyboard.press("ArrowDown");
  await direct.keyboard.press("Enter");
  await direct
    .getByRole("region", { name: gangs.node(1) })
    .getByText("datasets")
    .waitFor();
  assert.match(direct.url(), `node=${gangs.node(1)}`);
  await press("Health", direct);
  await cluster.kube.patch(nodes, { name: gangs.node(1) }, { spec: { unschedulable: true } });
  const cordoned = direct.locator(".rack", { has: tray(1) }).locator("path.cordoned");
  assert.is((await cordoned.getAttribute("d")).match(/z/g).length, 4);
  await accessible(direct);
  assert.equal(faults, []);
  await direct.close();
});

test("decisions are drawn as far as the caller's roles go, and say what was tried", async () => {
  await go(`decisions/${ns.name}`);
  const graph = page.getByRole("region", { name: "Provenance" });
  await shows(MARKUP, graph);
  assert.not.match(await page.getByRole("main").innerText(), "secret");
  await page.getByLabel("An idea").fill("quantize the activations to int8");
  await press("Check");
  await page.getByRole("status").getByText("Yes.").waitFor();
  await accessible();
  await open(`ucxl://tutti:any@${ns.name}:decisionrecords/ask-first`);
  await shows("gpus != 8");
});

test("a Log is tailed and filtered, and the browser finds an entry that was changed on the way", async () => {
  const log = admin.log("orders");
  await log.append({ type: "placed", data: "apples" });
  await go(`logs/${ns.name}/orders`);
  await shows("apples");
  await log.append({ type: "shipped", data: "pears" });
  await page.getByLabel("Filter entries").fill("shipped");
  await shows("pears");
  await page.getByText("apples").waitFor({ state: "detached" });
  await until("the verifier key", () => page.getByLabel("Verifier key").inputValue());
  await press("Verify");
  await shows("signatures of 2 entries lead to the signed checkpoint");
  await accessible();

  await page.route(/limit=1000/, async (route) =>
    route.fulfill({ body: (await (await route.fetch()).text()).replace("pears", "plums") }),
  );
  await press("Verify");
  await shows("entry 1 does not match its hash");
  await page.unrouteAll();
  await press("Verify without the earlier checkpoint");
  await shows("lead to the signed checkpoint.");
  await open(`ucxl://tutti:any@${ns.name}:logs/orders/0`);
  await shows("apples", page.getByRole("region", { name: "Entry 0" }));
});

test("peers and leases are listed, a join token is made and revoked, and content opens as text", async () => {
  await open(`ucxl://tutti:any@${ns.name}:leases/writer`);
  await page.getByRole("row", { name: /reviewer.*Offline/ }).waitFor();
  await page.getByRole("row", { name: /writer.*1 of 1 held.*(first.*second|second.*first)/ }).waitFor();
  await press("Make a token");
  const body = { token: await page.getByText("tutti-join.").innerText(), node_id: "laptop" };
  await admin.transport.text({ method: "POST", path: "/api/cluster/register", body });
  await page.getByRole("row", { name: /laptop.*Online/ }).waitFor();
  await accessible();
  page.once("dialog", (dialog) => dialog.accept());
  await press("Revoke");
  await page.getByText("tutti-join.").waitFor({ state: "detached" });

  const address = "ucxl://ada:pm@shop:launch/notes.html";
  const headers = { "x-tutti-namespace": ns.name, "content-type": "text/html" };
  await admin.transport.text({
    method: "PUT",
    path: "/ucxi/v1/put",
    query: { address },
    headers,
    body: Buffer.from(MARKUP),
  });
  await open(address);
  await shows(MARKUP);
});

test("in all that, nothing failed, broke the security policy or called another host", () => {
  assert.equal([tab.faults, [...tab.origins]], [[], [relay.origin]]);
});

test.run();
