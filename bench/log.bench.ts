// Logs through HTTPS, beside the same NATS driven by its own client. The two take turns, so both meet the same noise.
// `--only speed,broadcast,growth` picks parts; `--entries N` sets the larger size of `growth`.

import assert from "node:assert";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { parseArgs } from "node:util";
import { type JetStreamClient, jetstream } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { table } from "../client/cli/output.ts";
import { connect as connectTutti } from "../client/sdk/index.ts";
import type { LogClient } from "../client/sdk/log/client.ts";
import { createLog, tenantOf } from "../e2e/log/tenant.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { residentMib, sizesTable } from "./replica.ts";
import { compare, medianMs, type Cycle as Work } from "./timing.ts";

const WRITERS = 64;
const SUBSCRIBERS = 1000;
const { values: flags } = parseArgs({
  options: { only: { type: "string" }, entries: { type: "string", default: "1000000" } },
});

const sandbox = await ownSandbox({ replicas: 2 });
const first = sandbox.tutti.operators[0] ?? assert.fail("the sandbox has no operator");
const second = sandbox.tutti.operators[1] ?? assert.fail("the sandbox has only one operator");
const { ns, account, clients } = await tenantOf(sandbox);

await Promise.all(["speed", "growth"].map((name) => createLog(ns, name)));
await second.server.stop();

const entry = { type: "task_progress", data: { task: "t-1234", step: 12, note: "" } };
entry.data.note = "the gang is placed and training goes on "
  .repeat(8)
  .slice(0, 300 - JSON.stringify(entry).length);
const entries = (count: number): (typeof entry)[] => Array(count).fill(entry);

function logOn(replica: number, name: string): LogClient {
  const client = clients[replica];
  if (!client) throw new Error(`there is no replica ${replica}`);
  return client.log(name);
}

async function entriesASecond(writers: Work[], entriesACall = 1): Promise<number> {
  const start = performance.now();
  let calls = 0;
  const write = async (work: Work): Promise<void> => {
    for (; performance.now() - start < 1000; calls++) await work();
  };
  await Promise.all(writers.map(write));
  return (1000 * calls * entriesACall) / (performance.now() - start);
}

/** A writer that costs next to nothing, since the SDK's own work competes for this machine's cores. */
function socketWriter(): Work {
  const { hostname: host, port } = new URL(first.gatewayUrl);
  const socket = connectTls({ host, port: Number(port), ca: readFileSync(sandbox.env.TUTTI_CA ?? "") });
  const body = JSON.stringify({ entries: [entry] });
  const lines = [
    `POST /v1/namespaces/${ns.name}/logs/speed/entries HTTP/1.1`,
    `host: ${host}`,
    `authorization: Bearer ${account.token}`,
    "content-type: application/json",
    `content-length: ${body.length}`,
  ];
  const request = Buffer.from([...lines, "", body].join("\r\n"));
  socket.setNoDelay().on("error", () => {});
  return async () => {
    socket.write(request);
    const reply = String(await once(socket, "data"));
    if (!reply.startsWith("HTTP/1.1 200") || !reply.endsWith("}]}")) throw new Error(reply);
  };
}

async function bareClient(): Promise<JetStreamClient> {
  return jetstream(await connect({ servers: sandbox.env.NATS_URL, noAsyncTraces: true }));
}

/** A writer with a client of its own, so that it shares no request with another. */
async function loneWriter(gateway = first.gatewayUrl): Promise<Work> {
  const options = { gateway, token: account.token, ca: sandbox.env.TUTTI_CA, namespace: ns.name };
  const log = (await connectTutti(options)).log("speed");
  return () => log.append(entry);
}

async function speed(): Promise<void> {
  const bare = await bareClient();
  await (await bare.jetstreamManager()).streams.add({ name: "bare", subjects: ["bare"], allow_atomic: true });
  const publisher =
    (client: JetStreamClient): Work =>
    () =>
      client.publish("bare", JSON.stringify(entry));
  const bareOne = publisher(bare);
  const bareBatch: Work = async () => {
    const batch = await bare.startBatch("bare", JSON.stringify(entry));
    for (const next of entries(98)) batch.add("bare", JSON.stringify(next));
    await batch.commit("bare", JSON.stringify(entry));
  };
  const log = logOn(0, "speed");
  const one: Work = () => log.append(entry);
  const many = (work: Work): Work[] => Array(WRITERS).fill(work);
  const each = (make: () => Promise<Work>, length = WRITERS): Promise<Work[]> =>
    Promise.all(Array.from({ length }, () => make()));
  const rates = (ours: Work[], theirs: Work[], size = 1): Promise<string[]> =>
    compare(
      () => entriesASecond(ours, size),
      () => entriesASecond(theirs, size),
    );
  const apart = await each(loneWriter);
  const bareApart = await each(async () => publisher(await bareClient()));
  const sockets = Array.from({ length: WRITERS }, socketWriter);

  for (const warmUp of [apart, apart, apart, many(one), bareApart]) await entriesASecond(warmUp);
  const rows = [
    [
      "64 writers on one client, entries a second",
      ...(await rates(many(one), many(bareOne))),
      "at least 1.5×",
    ],
    ["64 writers, a client each", ...(await rates(apart, bareApart)), "at least 1.5×"],
    ["batches of 100", ...(await rates([() => log.append(entries(100))], [bareBatch], 100)), "at least 0.6×"],
    [
      "one writer, median ms",
      ...(await compare(
        () => medianMs(one, 500),
        () => medianMs(bareOne, 500),
      )),
      "at most 3×",
    ],
    ["4 writers, a client each", ...(await rates(apart.slice(0, 4), bareApart.slice(0, 4))), ""],
    ["64 writers, a plain TLS socket each", ...(await rates(sockets, bareApart)), ""],
  ];
  await second.server.start();
  const split = [
    ...apart.slice(WRITERS / 2),
    ...(await each(() => loneWriter(second.gatewayUrl), WRITERS / 2)),
  ];
  rows.push(["64 writers, a client each, on two replicas", ...(await rates(split, bareApart)), ""]);
  await second.server.stop();
  console.log(table(["WORK", "TUTTI", "BARE NATS", "RATIO", "TARGET"], rows));
}

async function printGrowth(
  title: string,
  size: number,
  measure: (size: number) => Promise<Record<string, number>>,
): Promise<void> {
  console.log(`\n${sizesTable([title, size / 10, size], await measure(size / 10), await measure(size))}`);
}

async function measureAt(log: LogClient, size: number): Promise<Record<string, number>> {
  const before = { total: (await log.read({ end: 0 })).total, at: performance.now() };
  const fill = async (): Promise<void> => {
    while (((await log.append(entries(1000))).at(-1)?.index ?? 0) < size - 2000);
  };
  await Promise.all([fill(), fill()]);
  const { total } = await log.read({ end: 0 });
  const filling = (1000 * (performance.now() - before.at)) / (total - before.total);
  const resident = await residentMib(first);
  // Steps of the golden ratio spread evenly over the Log.
  let step = 0;
  const somewhere = (): number => Math.floor(((++step * 0.618034) % 1) * total);
  const stats = { method: "GET", path: "/api/hypercore/logs/stats", query: { log: "growth" } } as const;
  const inclusion = await medianMs(() => log.inclusionProof(somewhere(), total), 300);
  const consistency = await medianMs(() => log.consistencyProof(somewhere(), total), 300);
  const statistics = await medianMs(async () => clients[0]?.transport.text(stats), 100);
  const start = await medianMs(async () => {
    await first.server.kill();
    await first.server.start();
    await log.append({ ...entry, id: crypto.randomUUID() });
  }, 3);
  return {
    "filling, µs an entry": filling,
    "inclusion proof, median ms": inclusion,
    "consistency proof, median ms": consistency,
    "statistics, median ms": statistics,
    "from a gateway's start to its first append, ms": start,
    "gateway's resident memory after filling, MiB": resident,
  };
}

function growth(): Promise<void> {
  return printGrowth("GROWTH", Number(flags.entries), (size) => measureAt(logOn(0, "growth"), size));
}

/** The time from a publisher's call until the last subscriber has the message. */
async function broadcastTo(count: number): Promise<Record<string, number>> {
  const topic = clients[0]?.topic("news");
  if (!topic) throw new Error("there is no replica 0");
  const stop = new AbortController();
  const subscribers = await Promise.all(
    Array.from({ length: count }, () => topic.subscribe({ signal: stop.signal })),
  );
  const samples: number[] = [];
  for (let message = -10; message < 100; message++) {
    const heard = Promise.all(subscribers.map((messages) => messages.next()));
    await sleep(count / 20);
    const start = performance.now();
    await topic.publish({ ...entry.data, message });
    const all = await heard;
    if (message >= 0) samples.push(performance.now() - start);
    if (all.some(({ value }) => value?.data.message !== message))
      throw new Error(`message ${message} was lost`);
  }
  const resident = await residentMib(first);
  stop.abort();
  const [p50 = 0, p95 = 0] = [49, 94].map((rank) => samples.toSorted((a, b) => a - b)[rank]);
  return {
    "until the last has a message, median ms": p50,
    "the same at p95 (target: 100)": p95,
    "gateway's resident memory, MiB": resident,
  };
}

function broadcast(): Promise<void> {
  return printGrowth("BROADCAST", SUBSCRIBERS, broadcastTo);
}

for (const part of [speed, broadcast, growth]) {
  if (flags.only?.split(",").includes(part.name) ?? true) await part();
}
await sandbox.stop();
process.exit();
