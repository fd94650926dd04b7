import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { secrets } from "../../crds/kubernetes/builtin.ts";
import { startPasswords } from "../../operator/features/passwords.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const stop = new AbortController();
const warnings = [];
const log = { warn: ({ error }) => warnings.push(error) };

/** Starts one replica's share of the work, and returns its file. */
async function replica(secret) {
  const file = join(scratchDir(), "password");
  await startPasswords(
    { kube: cluster.kube, namespace: ns.name, log, signal: stop.signal },
    [{ secret, file }],
    50,
  );
  return file;
}
const stored = async (name) => atob((await ns.get(secrets, name)).data.password);

test("replicas that start together agree on one password, which comes back if it is deleted", async () => {
  const files = await Promise.all([1, 2, 3].map(() => replica("raced")));
  const password = await stored("raced");
  assert.match(password, /^[0-9a-f]{64}$/);
  for (const file of files)
    assert.equal([readFileSync(file, "utf8"), statSync(file).mode & 0o777], [password, 0o600]);
  await ns.delete(secrets, "raced");
  assert.is(await eventually(() => stored("raced")), password);
});

test("someone's own Secret is followed, and never overwritten", async () => {
  await ns.create(secrets, { metadata: { name: "own" }, stringData: { passwd: "misplaced" } });
  const file = await replica("own");
  assert.is(warnings[0], 'the Secret own has no key "password"');
  for (const password of ["first", "second"]) {
    await ns.patch(secrets, "own", { stringData: { password } });
    await eventually(() => assert.is(readFileSync(file, "utf8"), password));
  }
});

test.after(() => stop.abort());

test.run();
