import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { follow } from "../../backends/etcd/follow.ts";
import { keyOf, prefixOf } from "../../backends/etcd/keys.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { put, remove } from "../../backends/etcd/transaction.ts";
import { createAuthority } from "../../sandbox/control-plane/pki.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const dir = scratchDir();
const file = (name, content) => {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
};
const authority = await createAuthority(dir, "ca");
const { cert: certFile, key: keyFile } = await authority.issue("etcd", {
  user: "etcd",
  hosts: ["127.0.0.1"],
});
const caFile = authority.files.cert;
const { urls, servers } = await startEtcd({
  dir,
  scheme: "https",
  extraArgs: [
    `--cert-file=${certFile}`,
    `--key-file=${keyFile}`,
    "--bcrypt-cost=4",
    `--quota-backend-bytes=${4 * 1024 * 1024}`,
    "--heartbeat-interval=20",
    "--election-timeout=200",
  ],
});
const passwordFile = join(dir, "password");
const settings = { urls, tls: { caFile }, user: "root", passwordFile, enableAuthentication: true };
const etcd = connectEtcd(settings);
const write = (name, value = "") => etcd.transact({ apply: [put(keyOf("test", name), value)] });

test("a password may come late; replicas then turn authentication on together, and strangers are out", async () => {
  assert.match(await failureOf(write("a")), /credentials cannot be used.*password/);
  file("password", "correct horse\n");
  await Promise.all([write("a"), connectEtcd(settings).get(keyOf("test", "a"))]);

  const read = (overrides) => failureOf(connectEtcd({ ...settings, ...overrides }).get(keyOf("test", "a")));
  assert.match(await read({ user: undefined, passwordFile: undefined }), "wants credentials");
  assert.match(await read({ passwordFile: file("wrong", "guess") }), "authentication failed");
  assert.match(await read({ tls: undefined }), "cannot connect");
});

test("a follower misses nothing across a restart, which also forgets every token", async () => {
  const seen = new Set();
  const stop = new AbortController();
  const follower = {
    reset(entries) {
      seen.clear();
      for (const { key } of entries) seen.add(key);
    },
    apply(changes) {
      for (const { deleted, entry } of changes) seen[deleted ? "delete" : "add"](entry.key);
    },
    broken() {},
  };
  const following = follow(etcd, prefixOf("test"), follower, stop.signal);
  await write("b");
  await eventually(() => seen.size === 2);
  await servers[0].restart();
  const other = connectEtcd(settings);
  await other.transact({
    apply: [remove(keyOf("test", "a")), put(keyOf("test", "c"), ""), put(keyOf("tests", "d"), "")],
  });
  await eventually(() => assert.equal([...seen].sort(), [keyOf("test", "b"), keyOf("test", "c")]));
  stop.abort();
  await following;
});

test("a long list comes in pages, whole", async () => {
  for (let batch = 0; batch < 21; batch++) {
    await etcd.transact({
      apply: Array.from({ length: 100 }, (_, index) => put(keyOf("many", `${batch}-${index}`), "")),
    });
  }
  const { entries } = await etcd.list(prefixOf("many"));
  assert.equal([entries.length, new Set(entries.map(({ key }) => key)).size], [2100, 2100]);
});

test("over its quota etcd says so, and deletions still work", async () => {
  await eventually(async () =>
    assert.match(await failureOf(write("big", "x".repeat(1_000_000))), "over its quota"),
  );
  assert.is((await etcd.transact({ apply: [remove(keyOf("test", "b"))] })).results[0].length, 1);
});

test.run();
