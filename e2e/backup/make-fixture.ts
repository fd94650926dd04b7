// Saves what this release stores as fixtures/<release>/, which every later release must open.
// Run it for each release that changes a format or adds a kind, and never change an earlier release's fixture.
import { rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { logs } from "../../crds/schemas/log.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import manifest from "../../package.json" with { type: "json" };
import { example, judge } from "../../sandbox/examples.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { TestNamespace } from "../support/namespace.ts";
import { ADDRESS, backUp, clientOf, FIXTURES, TEAM, witness } from "./copies.ts";

const site = await ownSandbox({ fleet: "gb200:36,h100:8" });
await site.kube.create(namespaces, { metadata: { name: TEAM } });
const team = new TestNamespace(TEAM, site);
const tutti = await clientOf(site);
const EXAMPLES = ["--filename=examples", "--recursive"];
await site.kubectl.run(["apply", "--server-side", ...EXAMPLES]);

const annotations = { "sandbox.tutti.dev/exit-code": "0" };
const template = {
  metadata: { annotations },
  spec: { containers: [{ name: "main", image: "example.com/train:1" }] },
};
await team.create(gpuJobs, {
  metadata: { name: "done" },
  spec: { template, experiment: { statement: "It fits." } },
});
await team.create(leases, {
  metadata: { name: "writer" },
  spec: { capacity: 2, claims: [{ holder: "freeze" }] },
});
// Small enough that its first entries expire, and leave only their hashes.
const spec = { retention: { maxBytes: "16Ki" }, deletionPolicy: "Delete" };
await team.create(logs, { metadata: { name: "orders" }, spec });
await team.kubectl.run(["wait", "tlog/orders", "tlease/writer", "--for=condition=Ready"]);

const ENTRIES = 100;
const orders = tutti.log("orders");
const token = await tutti.leases.withLease("writer", async ({ token }) => {
  const entries = Array.from({ length: ENTRIES }, (_, order) => ({
    type: "placed",
    data: { order },
    id: `${order}`,
  }));
  await orders.append(entries, { fence: { lease: "writer", token } });
  return token;
});
const { status } = await team.waitFor(
  logs,
  "orders",
  (log) => log.status.entries === ENTRIES && log.status.firstIndex > 0,
);
const { deliveries } = await orders.group("billing").next({ start: ENTRIES - 2, limit: 1 });
await orders.group("billing").acknowledge(deliveries.map(({ receipt }) => receipt));

for (const version of ["first", "second"]) await tutti.contents.put(ADDRESS, version);
await tutti.tasks().announce({ id: "ship", title: "Ship it" });
const participants = [{ user: (await tutti.whoAmI()).username }];
await team.create(coordinationSessions, {
  metadata: { name: "plan" },
  spec: { topic: "Ship?", participants },
});
await eventually(() => tutti.session("plan").say("agreement", "Ship."));
await team.waitFor(coordinationSessions, "plan", (session) => session.status.phase === "Resolved");

await team.waitFor(gpuJobs, "done", (job) => job.status.phase === "Succeeded");
await eventually(async () => {
  const { items } = JSON.parse(await site.kubectl.run(["get", ...EXAMPLES, "--output=json"]));
  return items.every((item: unknown) => judge(example.parse(item)).outcome === "reached");
});
// The experiment's record, and the session's.
await eventually(async () => (await team.list(decisionRecords)).length === 2);

const folder = join(FIXTURES, manifest.version);
await rm(folder, { recursive: true, force: true });
await backUp(site, folder);
await writeFile(
  join(folder, "witness.json"),
  `${JSON.stringify(witness.parse({ ...status, token }), null, 2)}\n`,
);
await tutti.close();
await site.stop();
process.exit();
