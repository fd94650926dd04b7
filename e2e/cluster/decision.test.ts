import { generateKeyPairSync } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { generateIdentity, identityToRecipient } from "age-encryption";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { recordId } from "../../core/decision/id.ts";
import { publicKeyOf, signRecord } from "../../core/decision/signature.ts";
import { decisionRecords, RECORDED_BY } from "../../crds/schemas/decision.ts";
import { peers } from "../../crds/schemas/peer.ts";
import {
  clientOf,
  EDITS_RECORDS,
  holdsRole,
  knownEverywhere,
  put,
  reaches,
  recordManifest,
} from "../decision/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const [engineer, manager] = await Promise.all([
  ns.serviceAccount([EDITS_RECORDS, holdsRole("engineer"), { resources: ["logs/entries"], verbs: ["get"] }]),
  ns.serviceAccount([EDITS_RECORDS, holdsRole("pm")]),
]);
const [asEngineer, asManager] = await Promise.all([
  clientOf(cluster, ns, engineer),
  clientOf(cluster, ns, manager),
]);
const chorus = (method, path, body?) => asManager.transport.json(z.looseObject({}), { method, path, body });
test.after(() => Promise.all([asEngineer.close(), asManager.close()]));

test("records apply in any order: a missing parent clears, and a cycle is reported until it is broken", async () => {
  await put(ns, "child", {
    provenance: { supersedes: ["parent"], derivedFrom: [recordId({ statement: "root" })] },
  });
  await reaches(ns, "child", "MissingParent");
  await put(ns, "parent", { provenance: { derivedFrom: ["loop"] } });
  await put(ns, "root");
  const { id } = await ns.eventually(() => asEngineer.decisions.get("child"));
  assert.is((await reaches(ns, "child", "Active")).status.id, id);
  await put(ns, "loop", { provenance: { influencedBy: ["child"] } });
  await Promise.all(["child", "parent", "loop"].map((name) => reaches(ns, name, "Cycle")));
  await ns.delete(decisionRecords, "loop");
  await reaches(ns, "child", "Active");
  const { status } = await reaches(ns, "parent", "MissingParent");
  assert.equal([status.state, status.supersededBy], ["Superseded", ["child"]]);
});

test("a record cannot change, and says who made it whatever they claim, without drift", async () => {
  const manifest = recordManifest("mine", {}, { namespace: ns.name });
  const forged = { metadata: { annotations: { [RECORDED_BY]: "the-cto" } } };
  const stampOf = async (name) => (await ns.get(decisionRecords, name))?.metadata.annotations?.[RECORDED_BY];
  await engineer.kubectl.apply(
    manifest,
    recordManifest("forged", {}, { namespace: ns.name, ...forged.metadata }),
  );
  await ns.patch(decisionRecords, "mine", forged);
  await ns.patch(decisionRecords, "forged", { metadata: { annotations: null } });
  assert.equal([await stampOf("mine"), await stampOf("forged")], [engineer.username, engineer.username]);
  assert.match(await manager.kubectl.apply(manifest), "unchanged");

  assert.match(
    await failureOf(ns.patch(decisionRecords, "mine", { spec: { rationale: "new" } })),
    "a record never changes",
  );
  await ns.patch(decisionRecords, "mine", { spec: { signatures: [{ peer: "ghost", signature: "x" }] } });
  assert.match(
    await failureOf(ns.patch(decisionRecords, "mine", { spec: { signatures: [] } })),
    "not changed or removed",
  );
  const { status } = await ns.waitFor(
    decisionRecords,
    "mine",
    (record) => record.status.observedGeneration === 2,
  );
  assert.equal([status.id, status.verifiedSigners], [recordId({ statement: "mine" }), []]);
});

test("a signature is verified once its Peer is there, and only by the right key", async () => {
  const key = generateKeyPairSync("ed25519").privateKey;
  const signature = signRecord(
    { namespace: ns.name, name: "signed", id: recordId({ statement: "signed" }) },
    key,
  );
  await put(ns, "signed", { signatures: ["alice", "mallory"].map((peer) => ({ peer, signature })) });
  await reaches(ns, "signed", "Active");
  for (const [name, own] of Object.entries({
    mallory: generateKeyPairSync("ed25519").privateKey,
    alice: key,
  })) {
    await ns.create(peers, { metadata: { name }, spec: { role: "architect", publicKey: publicKeyOf(own) } });
  }
  const { status } = await ns.waitFor(
    decisionRecords,
    "signed",
    (record) => record.status.verifiedSigners.length > 0,
  );
  assert.equal(status.verifiedSigners, ["alice"]);
  assert.match(
    status.conditions.find(({ type }) => type === "Signed")?.message,
    "the signature of mallory does not match",
  );
});

test("a record that is deleted and made again with other content shows, here and in the audit log", async () => {
  const remake = async (statement) => {
    await ns.delete(decisionRecords, "history");
    await put(ns, "history", { statement });
  };
  await remake("We chose A.");
  const original = (await reaches(ns, "history", "Active")).status.id;
  await remake("We always meant B.");
  const { anchor, id } = (await reaches(ns, "history", "Rewritten")).status;
  assert.is(anchor?.originalId, original);
  const { entries } = await asEngineer.log("tutti-audit").read({ start: anchor?.index, limit: 1 });
  assert.equal(
    [entries[0]?.hash, entries[0]?.data.id, entries[0]?.data.original_id],
    [anchor?.hash, id, original],
  );
  await remake("We chose A.");
  await reaches(ns, "history", "Active");
});

test("where records name more than 256 roles, a reader must name one", async () => {
  const crowded = await cluster.namespace();
  await using admin = await clientOf(cluster, crowded, { token: cluster.env.TUTTI_TOKEN });
  const rolesFrom = (first) => Array.from({ length: 32 }, (_, index) => `role-${first + index}`);
  await Promise.all(
    Array.from({ length: 8 }, (_, index) => put(crowded, `r${index}`, { visibleTo: rolesFrom(32 * index) })),
  );
  for (let index = 0; index < 8; index++) await crowded.eventually(() => admin.decisions.get(`r${index}`));
  await put(crowded, "last", { visibleTo: ["role-256"] });
  await crowded.eventually(async () =>
    assert.match(await failureOf(admin.decisions.check("r0")), "name one"),
  );
  assert.ok(await admin.decisions.check("r0", { role: "role-0" }));
});

test("a record for one role is nowhere for another", async () => {
  const idea = "Acquire the rival Initech";
  await asManager.decisions.record({ statement: "Grow in Europe" }, "europe");
  const provenance = { derivedFrom: ["europe"] };
  const { name } = await asManager.decisions.record({
    statement: idea,
    state: "Rejected",
    visibleTo: ["pm"],
    provenance,
  });
  assert.is((await asManager.decisions.get(name)).recorded_by, manager.username);
  const views = async ({ decisions }) =>
    JSON.stringify([
      await decisions.check(idea),
      await decisions.walk("europe", { direction: "downstream" }),
      await decisions.bundle({ start: "europe" }),
    ]);
  assert.is((await views(asManager)).match(/"statement":"Acquire/g)?.length, 3);
  assert.not.match(await views(asEngineer), /initech/i);
  assert.match(await failureOf(asEngineer.decisions.get(name)), "there is no DecisionRecord");
  assert.match(
    await failureOf(asEngineer.decisions.check(idea, { role: "pm" })),
    "does not hold the role pm",
  );
  await reaches(ns, name, "Rejected");
  assert.not.match(JSON.stringify(await asEngineer.log("tutti-audit").read({})), /initech/i);
});

test("CHORUS's routes ingest a record, read it back, and ask about it", async () => {
  const record = {
    id: "dr:Use_Memcached",
    type: "decision",
    lifecycle_state: "rejected",
    statement: "Cache thumbnails in Memcached",
    timestamp: "2025-03-01T10:00:00Z",
    ucxl_path: "ucxl://any:any@shop:cache",
    role_exposure: { pm: true, engineer: false },
    metrics: { cost_estimate: { hours: 40, budget: 0 }, confidence: 0.67 },
    constraints: ["policy:budget-l1"],
    evidence: null,
  };
  const { id, name } = await chorus("POST", "/slurp/ingest", record);
  assert.equal(await chorus("POST", "/slurp/ingest", record), { id, name, created: false });
  assert.match(
    await failureOf(chorus("POST", "/slurp/ingest", { ...record, statement: "Other" })),
    "is taken",
  );
  const { spec } = (await ns.get(decisionRecords, "dr-use-memcached")) ?? {};
  assert.equal(
    [spec?.visibleTo, spec?.constraints, spec?.metrics?.confidencePercent],
    [["pm"], ["budget-l1"], 67],
  );
  assert.equal((await chorus("GET", `/slurp/context/${id}`)).metrics, record.metrics);
  assert.is((await chorus("GET", `/slurp/metadata/${record.id}`)).lifecycle_state, "rejected");
  assert.is(
    (await chorus("POST", "/decision/check", { query: "memcached for the thumbnail cache", role: "pm" }))
      .matched_id,
    id,
  );
  assert.equal(
    (await chorus("POST", "/decision/walk", { start_id: id, direction: "upstream", max_hops: 2 })).visited,
    [],
  );
  const first = await chorus("POST", "/decision/bundle", { start_id: id });
  assert.equal(await chorus("POST", "/decision/bundle", { start_id: id }), { ...first, cache_hit: true });
  assert.match(await failureOf(chorus("POST", "/decision/bundle", { start_id: id, top_k: 51 })), "top_k");
  assert.match(await failureOf(asManager.decisions.record({ statement: "\ud800" })), "must be Unicode text");
  assert.match(
    await failureOf(asManager.decisions.record({ statement: "x", rationle: "typo" })),
    'unknown field "spec.rationle"',
  );
});

async function sealsToAPeer() {
  const identity = await generateIdentity();
  const spec = { role: "pm", ageRecipient: await identityToRecipient(identity) };
  await ns.create(peers, { metadata: { name: "keeper" }, spec });
  const dir = scratchDir();
  const [file, key] = [join(dir, "price.json"), join(dir, "key.txt")];
  writeFileSync(file, JSON.stringify(recordManifest("price")));
  writeFileSync(key, identity);
  const sealed = await cluster.cli(["decision", "seal", file, "--to-peer", "keeper", "-n", ns.name], {
    input: "7",
  });
  assert.is(sealed.code, 0, sealed.stderr);
  await ns.kubectl.run(["create", "-f", file]);
  assert.is((await cluster.cli(["decision", "open", "price", "-i", key, "-n", ns.name])).stdout, "7");
}

async function recordsChecksAndBriefs() {
  const tutti = async (...args) => (await cluster.cli(["decision", ...args, "-n", ns.name])).stdout;
  assert.match(
    await tutti("new", "tabs", "Indent with tabs", "--state", "Rejected", "--rationale", "Diffs.", "--apply"),
    "created",
  );
  await knownEverywhere(cluster, ns, "tabs");
  const [checked, briefed] = await Promise.all([tutti("check", "tab", "indents"), tutti("bundle", "tabs")]);
  assert.match(checked, 'Tried before. "Indent with tabs" was rejected in tabs: Diffs.');
  assert.match(briefed, "defer: tabs was rejected");
}

test("the command line records, checks and briefs, and seals to a Peer", async () => {
  await Promise.all([recordsChecksAndBriefs(), sealsToAPeer()]);
});

test.run();
