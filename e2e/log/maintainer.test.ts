import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { LogAnchors } from "../../backends/etcd/log/anchors.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { LogStore } from "../../backends/jetstream/log/store.ts";
import { LogMaintainer } from "../../controllers/log/maintainer.ts";
import { parseCheckpoint } from "../../core/log/note.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { startNats } from "../../sandbox/nats.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { append, messagesOf, numbered, remake, replica, SEED, verify } from "./support.ts";

const dir = scratchDir();
const [server, members] = await Promise.all([startNats({ dir }), startEtcd({ dir: scratchDir() })]);
const { nats, store } = replica(server.urls);
const etcd = connectEtcd({ urls: members.urls });
const anchors = new LogAnchors(etcd);

/** A Log of 20 entries in two commits, with a checkpoint. Each look is a new leader's, with no memory. */
async function keptLog(name) {
  const address = { namespace: "team", name, epoch: "e1" };
  const owner = { logUid: "l", namespaceUid: "n", clusterUid: "c", deletionPolicy: "Retain" };
  const anchor = {
    epoch: "e1",
    ...owner,
    verifierKey: "",
    checkpoint: "",
    firstIndex: 0,
    verifiedStream: "",
  };
  await anchors.update(address, { anchor, revision: 0 }, {});
  const look = async (spec = {}, seed = SEED) => {
    const maintainer = new LogMaintainer(address, new LogStore(nats, seed), anchors);
    return maintainer.look({ spec, status: { checkpoint: "" } }, await anchors.get(address));
  };
  await look();
  const log = store.open(address);
  await append(log, numbered(10));
  await append(log, numbered(10, 10));
  const { status } = await look();
  assert.is(parseCheckpoint(status.checkpoint).size, 20);
  const expectTampered = async (how) => {
    const outcome = await look();
    assert.equal(
      [outcome.state, outcome.reason, outcome.status.checkpoint],
      ["Stalled", "Tampered", status.checkpoint],
    );
    assert.match(outcome.status.tampered, how);
  };
  return { log, look, expectTampered };
}

test("a stream that is deleted, cut short or edited is Tampered, until it is restored", async () => {
  const { log, look, expectTampered } = await keptLog("remade");
  const backup = await messagesOf(log);
  await store.streams.delete(log.address);
  await expectTampered("was deleted");
  await remake(log, backup.slice(0, 10));
  await expectTampered("had 20 entries, and now ends after 10");
  const edited = Buffer.from(backup[4].body).toString().replace('"data":4', '"data":5');
  await remake(log, backup.with(4, { ...backup[4], body: edited }));
  await expectTampered("entry 4 does not match its hash");
  await remake(log, backup.with(3, { ...backup[3], headers: backup[7].headers }));
  await expectTampered("hashes at entry 3 are false");
  await remake(log, backup);
  const restored = await look();
  assert.equal([restored.state, restored.status.tampered], ["Ready", undefined]);
});

test("a purge that was not retention's is Tampered", async () => {
  const { log, expectTampered } = await keptLog("purged");
  await log.stream.purge(3);
  await expectTampered("entries 0 to 2 were removed");
});

test("an edit of NATS' files is Tampered", async () => {
  const { log, expectTampered } = await keptLog("files");
  await server.servers[0].stop();
  const block = readdirSync(dir, { recursive: true }).find((path) =>
    path.endsWith(`${log.stream.name}/msgs/1.blk`),
  );
  const edited = readFileSync(join(dir, block), "latin1").replace('"data":4,', '"data":5,');
  writeFileSync(join(dir, block), edited, "latin1");
  await server.servers[0].start();
  await expectTampered(/entry 4|were removed/);
});

test("retention by size and by age is no tampering, and old checkpoints still verify", async () => {
  const { log, look } = await keptLog("expiring");
  const before = await log.checkpoint();
  const trimmed = (await look({ retention: { maxBytes: "4Ki" } })).status;
  assert.ok(
    trimmed.firstIndex > 0 && trimmed.firstIndex < 20 && trimmed.bytes <= 4096,
    JSON.stringify(trimmed),
  );
  assert.ok((await look({ retention: { maxAge: "1h" } })).againInMs > 3_000_000);
  await eventually(async () => (await look({ retention: { maxAge: "1ms" } })).status.firstIndex === 20);
  await append(log, numbered(1));
  const { state, status } = await look();
  assert.equal([state, status.entries, status.firstIndex], ["Ready", 21, 20]);
  assert.is((await verify(log, before)).size, 21);
});

test("another signing key, or more copies than NATS can keep, stalls the Log by name", async () => {
  const { look } = await keptLog("stalled");
  assert.is((await look({}, Buffer.alloc(32, 2))).reason, "SigningKeyChanged");
  assert.match((await look({ replicas: 3 })).message, "NATS cannot keep 3 copies");
});

test.after(() => Promise.all([nats.close(), etcd.close()]));
test.run();
