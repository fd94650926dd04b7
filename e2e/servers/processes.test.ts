import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { startEtcd } from "../../sandbox/etcd.ts";
import { startNats } from "../../sandbox/nats.ts";
import { httpGet } from "../../sandbox/process/probe.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { processesMentioning } from "../support/processes.ts";
import { scratchDir } from "../support/scratch.ts";

test("a server that cannot start shows the end of its log, and leaves no sibling running", async () => {
  const dir = scratchDir();
  const message = await failureOf(startNats({ dir, size: 3, extraConfig: "no_such_setting: 1" }));
  assert.match(message, /nats-\d did not start\. It exited with 1/);
  assert.match(message, /unknown field "no_such_setting"/);
  assert.equal(await processesMentioning(dir), []);
});

test("three NATS servers form one JetStream cluster that syncs every write", async () => {
  const nats = await startNats({ dir: scratchDir(), size: 3 });
  const jetstream = JSON.parse(await httpGet(`${nats.monitorUrls[0]}/jsz`));
  await nats.stop();
  assert.is(jetstream.meta_cluster.cluster_size, 3);
  assert.is(jetstream.config.sync_always, true);
});

test("etcd elects another leader while the first is paused, and takes a killed member back", async () => {
  const etcd = await startEtcd({ dir: scratchDir(), size: 3 });
  const first = await etcd.leader();
  first.pause();
  assert.is.not((await etcd.leader()).name, first.name);
  const { pid } = first;
  await first.restart();
  assert.ok(first.running);
  assert.is.not(first.pid, pid);
  await etcd.stop();
});

test("SIGKILL of the parent ends its servers, even paused ones, and runs its clean-up", async () => {
  const dir = join(scratchDir(), "it's a\nfolder $HOME");
  mkdirSync(dir);
  const script = `
    import { startEtcd } from "./sandbox/etcd.ts";
    import { afterExit } from "./sandbox/process/reaper.ts";
    afterExit("rm", "-rf", process.env.DIR);
    const etcd = await startEtcd({ dir: process.env.DIR });
    etcd.servers[0].pause();
    console.log("ready");`;
  const parent = spawn(process.execPath, ["--input-type=module", "-e", script], {
    env: { ...process.env, DIR: dir },
    stdio: ["ignore", "pipe", "inherit"],
  });
  await once(parent.stdout, "readable");
  const marker = join(dir, "..");
  assert.is((await processesMentioning(marker)).length, 1);
  parent.kill("SIGKILL");
  await eventually(async () => assert.equal(await processesMentioning(marker), []));
  await eventually(() => !existsSync(dir));
});

test.run();
