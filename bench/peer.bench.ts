// A hundred connected peers, then a thousand, and one call beside a bare NATS request. `--peers N` changes the size.
import assert from "node:assert";
import { setTimeout as sleep } from "node:timers/promises";
import { parseArgs } from "node:util";
import { connect as connectNats } from "@nats-io/transport-node";
import { table } from "../client/cli/output.ts";
import type { RunningPeer } from "../client/sdk/index.ts";
import { concurrently } from "../core/lib/concurrently.ts";
import { AUDIT_LOG, logs } from "../crds/schemas/log.ts";
import { peers } from "../crds/schemas/peer.ts";
import { PeerNamespace } from "../e2e/peer/support.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { until } from "../e2e/support/eventually.ts";
import { residentMib, sizesTable } from "./replica.ts";
import { compare, medianMs } from "./timing.ts";

const count = Number(
  parseArgs({ options: { peers: { type: "string", default: "1000" } }, strict: false }).values.peers,
);
const REST_SECONDS = 12;
const LONG_WAIT = { timeoutMs: 120_000 };

const sandbox = await ownSandbox({ replicas: 2 });
const team = await PeerNamespace.on(sandbox);
const holder = sandbox.tutti.operators[0] ?? assert.fail("the sandbox has no operator");

/** Leader election and access reviews apart, neither of which stores anything about a peer. */
async function kubernetesWrites(): Promise<number> {
  const lines = (await sandbox.kubectl.run(["get", "--raw", "/metrics"])).split("\n");
  return lines
    .filter((line) => /^apiserver_request_total.*verb="(POST|PUT|PATCH|APPLY|DELETE)"/.test(line))
    .filter((line) => !/group="(coordination|authentication|authorization)\.k8s\.io"/.test(line))
    .reduce((total, line) => total + Number(line.split(" ").at(-1)), 0);
}

async function callLatencies(): Promise<string[][]> {
  const servers = sandbox.env.NATS_URL;
  const [asker, responder] = await Promise.all([connectNats({ servers }), connectNats({ servers })]);
  responder.subscribe("bench.echo", { callback: (_, message) => void message.respond(message.data) });
  await responder.flush();
  await using _echo = await team.serve("echo", {}, { methods: { echo: (params) => params } });
  const params = ["x".repeat(100)];
  const bare = (): Promise<unknown> => asker.request("bench.echo", JSON.stringify(params));
  const rows: string[][] = [];
  for (const [where, client] of [
    ["the peer's replica", team.member],
    ["another replica", team.admin],
  ] as const) {
    const call = (): Promise<unknown> => client.peers.call("echo", "echo", params);
    for (const cycle of [call, bare]) await medianMs(cycle, 3000);
    rows.push([
      `through ${where}`,
      ...(await compare(
        () => medianMs(call, 400),
        () => medianMs(bare, 400),
      )),
    ]);
  }
  return rows;
}

const online = async (): Promise<number> => (await team.admin.peers.find({ online: true })).length;

const running: RunningPeer[] = [];

function statusToSettle(): Promise<unknown> {
  const onlineInStatus = async (): Promise<number> => {
    // A list of every Peer is heavy, so it is not asked for often.
    await sleep(1000);
    return (await team.ns.list(peers)).filter(({ status }) => status.phase === "Online").length;
  };
  return until("status to settle", async () => (await onlineInStatus()) === running.length, LONG_WAIT);
}

async function growTo(size: number, emptyMib: number): Promise<Record<string, number>> {
  const names = Array.from({ length: size }, (_, index) => `peer-${index}`).slice(running.length);
  const startedAt = performance.now();
  await concurrently(names, 16, async (name) => void running.push(await team.serve(name, {})));
  const joinMs = (performance.now() - startedAt) / names.length;
  await statusToSettle();
  // The joins also change the audit Log, whose status follows a few seconds later.
  await team.ns.waitFor(logs, AUDIT_LOG, ({ status }) => (status.entries ?? 0) >= size);
  const writesBefore = await kubernetesWrites();
  await sleep(REST_SECONDS * 1000);
  const writes = (await kubernetesWrites()) - writesBefore;
  const mib = await residentMib(holder);
  return {
    "made and connected, ms a peer": joinMs,
    "resident memory, MiB": mib,
    "of which added, MiB": mib - emptyMib,
    [`Kubernetes writes in ${REST_SECONDS} s at rest`]: writes,
    "found by one lookup": await online(),
    "that lookup, ms": await medianMs(online, 20),
  };
}

async function restart(): Promise<Record<string, number>> {
  const killedAt = performance.now();
  await holder.server.restart();
  const allBack = async (): Promise<boolean> =>
    running.every(({ assignment }) => assignment) && (await online()) === running.length;
  await until("all to be back", allBack, LONG_WAIT);
  return { "all back after SIGKILL and restart, s": (performance.now() - killedAt) / 1000 };
}

async function shrinkTo(size: number): Promise<void> {
  await Promise.all(running.splice(size).map((peer) => peer.close()));
  await statusToSettle();
}

const tenth = Math.ceil(count / 10);
// The garbage of start-up would hide what the peers add.
await sleep(REST_SECONDS * 1000);
const emptyMib = await residentMib(holder);
const small = await growTo(tenth, emptyMib);
const large = { ...(await growTo(count, emptyMib)), ...(await restart()) };
await shrinkTo(tenth);
console.log(sizesTable(["PEERS ON ONE REPLICA", tenth, count], { ...small, ...(await restart()) }, large));
await shrinkTo(0);
console.log(table(["MEDIAN CALL, MS", "TUTTI", "BARE NATS", "RATIO"], await callLatencies()));
await sandbox.stop();
process.exit();
