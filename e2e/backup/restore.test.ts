import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseDuration } from "../../core/lib/duration.ts";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { decisionRecords } from "../../crds/schemas/decision.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs } from "../../crds/schemas/log.ts";
import { OPERATOR_ACCOUNT } from "../../sandbox/tutti/manifests.ts";
import { allKinds } from "../../scripts/kinds.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { TestNamespace } from "../support/namespace.ts";
import { scratchDir } from "../support/scratch.ts";
import { ADDRESS, backUp, clientOf, FIXTURES, restoreFrom, TEAM, witness } from "./copies.ts";

const site = await ownSandbox({ fleet: "h100:1" });
const team = new TestNamespace(TEAM, site);
const tutti = await clientOf(site);
const orders = tutti.log("orders");
const kinds = await allKinds();

const readJson = (...path) => JSON.parse(readFileSync(join(...path), "utf8"));
const isStalled = ({ status }) =>
  status.conditions.some((each) => each.type === "Stalled" && each.status === "True");
// The fixture only gets older, so a job that was running in it has since passed its limit.
const isOverdue = ({ spec, status }) =>
  Boolean(spec.maxRuntime && !status.finishedAt) &&
  Date.now() > Date.parse(status.startedAt) + parseDuration(spec.maxRuntime);
const takeToken = () =>
  eventually(() => tutti.leases.withLease("writer", ({ token }) => token, { wait: "1s" }));
const append = (token) => orders.append({ type: "placed", data: {} }, { fence: { lease: "writer", token } });

/** Until the leader has looked, a restored status is only what the backup said. */
async function assertTakesAppends(token, index) {
  assert.is((await eventually(() => append(token))).index, index);
  await team.waitFor(logs, "orders", (log) => log.status.entries === index + 1 && !isStalled(log));
}

const releases = readdirSync(FIXTURES).sort(new Intl.Collator("en", { numeric: true }).compare);
for (const release of releases) {
  const folder = join(FIXTURES, release);
  const { verifierKey, checkpoint, entries, token } = witness.parse(readJson(folder, "witness.json"));
  const saved = readJson(folder, "objects.json").objects;

  test(`what release ${release} stored opens in another cluster`, async () => {
    await restoreFrom(site, folder, async () => {
      await site.kubectl.run(["delete", "tutti", "--all", "--all-namespaces"]);
      const refused = await site.cli(["backup", "restore", join(folder, "objects.json")]);
      assert.match(refused.stderr, "tutti-signing-key is not the backup's");
      await site.kube.delete(secrets, { namespace: OPERATOR_ACCOUNT.namespace, name: "tutti-signing-key" });
    });

    const next = await takeToken();
    assert.ok(BigInt(next) > BigInt(token));
    await assertTakesAppends(next, entries);
    assert.match(await failureOf(append(token)), /fenc|token/i);
    assert.is((await orders.verify({ verifierKey, since: checkpoint })).size, entries + 1);
    assert.ok((await orders.inclusionProof(0, entries)).length > 0);
    assert.is((await orders.group("billing").next({ limit: 1 })).deliveries[0].entry.index, entries - 1);
  });

  test(`the content, tasks and messages of release ${release} are there`, async () => {
    const { version, data } = await tutti.contents.get(ADDRESS);
    assert.equal([version, Buffer.from(data).toString()], [2, "second"]);
    await tutti.contents.put(ADDRESS, "third");
    assert.is((await tutti.contents.get(ADDRESS)).version, 3);
    assert.is((await eventually(() => tutti.tasks().get("ship"))).title, "Ship it");
    const { messages } = await eventually(() => tutti.session("plan").read());
    assert.equal(
      messages.map(({ content }) => content),
      ["Ship."],
    );
  });

  test(`each object of release ${release} is as it was, and a finished job does not run again`, async () => {
    for (const kind of kinds) {
      for (const object of saved[kind.kind] ?? []) {
        await eventually(async () => {
          const live = await site.kube.get(kind, object.metadata);
          const before = kind.schema.parse({ ...object, metadata: live.metadata });
          assert.equal([live.spec, live.status.observedGeneration], [before.spec, live.metadata.generation]);
          assert.equal(live.metadata.annotations ?? {}, object.metadata.annotations ?? {});
          assert.is(isStalled(live), isStalled(before) || isOverdue(before), JSON.stringify(live));
        });
      }
    }
    assert.is((await team.get(gpuJobs, "done")).status.phase, "Succeeded");
    assert.equal(await team.list(pods), []);
    assert.is((await team.list(decisionRecords)).length, 2);
  });
}

test("the newest fixture has every kind", () => {
  const { objects } = readJson(FIXTURES, releases.at(-1), "objects.json");
  for (const { kind } of kinds)
    assert.ok(objects[kind]?.length, `run e2e/backup/make-fixture.ts for ${kind}`);
});

test("going back to a backup in the same cluster keeps proofs, and tokens do not go back", async () => {
  const folder = scratchDir();
  const { status } = await team.get(logs, "orders");
  await team.create(logs, { metadata: { name: "notes" } });
  const note = () => eventually(() => tutti.log("notes").append({ type: "note", data: {} }));
  const noted = (count) => team.waitFor(logs, "notes", (log) => log.status.entries === count);
  await note();
  await noted(1);
  await backUp(site, folder);
  assert.is(statSync(join(folder, "objects.json")).mode & 0o777, 0o600);
  const [again, early] = await Promise.all(
    ["save", "restore"].map((verb) => site.cli(["backup", verb, join(folder, "objects.json")])),
  );
  assert.match(again.stderr, "never replaces a file");
  assert.match(early.stderr, "Tutti is installed");

  const lostToken = await takeToken();
  await note();
  await Promise.all([assertTakesAppends(lostToken, status.entries), noted(2)]);
  // Its policy is Delete, which must not be carried out on the restored entries.
  assert.match(await restoreFrom(site, folder, () => team.delete(logs, "orders")), "Created 1 objects");

  const token = await takeToken();
  assert.ok(BigInt(token) > BigInt(lostToken));
  assert.is((await note()).index, 1);
  await Promise.all([assertTakesAppends(token, status.entries), noted(2)]);
  const { verifierKey, checkpoint } = status;
  assert.is((await orders.verify({ verifierKey, since: checkpoint })).size, status.entries + 1);
});

test.after(() => tutti.close());

test.run();
