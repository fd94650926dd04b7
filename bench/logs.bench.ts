// Logs through HTTPS, beside the same NATS driven by its own client. The two take turns, so both meet the same noise.
// `--only speed,broadcast,growth` picks parts; `--entries N` sets the larger size of `growth`.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { connect as connectTls } from "node:tls";
import { parseArgs } from "node:util";
import { jetstream, jetstreamManager } from "@nats-io/jetstream";
import { connect } from "@nats-io/transport-node";
import { table } from "../client/cli/output.ts";
import type { LogClient } from "../client/sdk/log.ts";
import { createLog, tenantOf } from "../e2e/log/tenant.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { compare, medianMs, type Cycle as Work } from "./timing.ts";

const SUBSCRIBERS = 1000;
const { values: flags } = parseArgs({
  options: { only: { type: "string" }, entries: { type: "string", default: "1000000" } },
});

const sandbox = await ownSandbox({ replicas: 2 });
const [first, second] = sandbox.tutti.operators;
const { ns, account, clients } = await tenantOf(sandbox);
if (!first || !second) throw new Error("the sandbox lacks a replica");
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
  const { hostname: host, port } = new URL(first?.gatewayUrl ?? "");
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

async function speed(): Promise<void> {
  const connection = await connect({ servers: sandbox.env.NATS_URL, noAsyncTraces: true });
  await (await jetstreamManager(connection)).streams.add({
    name: "bare",
    subjects: ["bare"],
    allow_atomic: true,
  });
  const bare = jetstream(connection);
  const bareOne: Work = () => bare.publish("bare", JSON.stringify(entry));
  const bareBatch: Work = async () => {
    const batch = await bare.startBatch("bare", JSON.stringify(entry));
    for (const next of entries(98)) batch.add("bare", JSON.stringify(next));
    await batch.commit("bare", JSON.stringify(entry));
  };
  const [log, sameLog] = [logOn(0, "speed"), logOn(1, "speed")];
  const one: Work = () => log.append(entry);
  const many = (work: Work, count = 64): Work[] => Array(count).fill(work);
  const rates = (ours: Work[], theirs: Work[], size = 1): Promise<string[]> =>
    compare(
      () => entriesASecond(ours, size),
      () => entriesASecond(theirs, size),
    );

  for (const warmUp of [one, one, one, bareOne]) await entriesASecond(many(warmUp));
  const crowd = await rates(many(one), many(bareOne));
  const sockets = Array.from({ length: 64 }, socketWriter);
  const leanCrowd = await rates(sockets, many(bareOne));
  const leanAlone = await compare(
    () => medianMs(sockets[0] ?? one, 500),
    () => medianMs(bareOne, 500),
  );
  const batches = await rates([() => log.append(entries(100))], [bareBatch], 100);
  const alone = await compare(
    () => medianMs(one, 500),
    () => medianMs(bareOne, 500),
  );
  await second?.server.start();
  const split = await rates([...many(one, 32), ...many(() => sameLog.append(entry), 32)], many(bareOne));
  await second?.server.stop();
  console.log(
    table(
      ["WORK", "TUTTI", "BARE NATS", "RATIO", "TARGET"],
      [
        ["64 writers, entries a second", ...crowd, "at least 1.5×"],
        ["batches of 100, entries a second", ...batches, "at least 0.6×"],
        ["one writer, median ms", ...alone, "at most 3×"],
        ["64 writers on plain TLS sockets", ...leanCrowd, ""],
        ["one writer on a plain TLS socket", ...leanAlone, ""],
        ["64 writers on two replicas", ...split, ""],
      ],
    ),
  );
}

async function measureAt(log: LogClient, size: number): Promise<number[]> {
  const fill = async (): Promise<void> => {
    while (((await log.append(entries(1000))).at(-1)?.index ?? 0) < size - 2000);
  };
  await Promise.all([fill(), fill()]);
  const { total } = await log.read({ end: 0 });
  const metrics = await (await fetch(`${first?.probeUrl}/metrics`)).text();
  const resident = Number(/^process_resident_memory_bytes (\d+)/m.exec(metrics)?.[1]) / 2 ** 20;
  // Steps of the golden ratio spread evenly over the Log.
  let step = 0;
  const somewhere = (): number => Math.floor(((++step * 0.618034) % 1) * total);
  const stats = { method: "GET", path: "/api/hypercore/logs/stats", query: { log: "growth" } } as const;
  const inclusion = await medianMs(() => log.inclusionProof(somewhere(), total), 300);
  const consistency = await medianMs(() => log.consistencyProof(somewhere(), total), 300);
  const statistics = await medianMs(async () => clients[0]?.transport.text(stats), 100);
  const start = await medianMs(async () => {
    await first?.server.kill();
    await first?.server.start();
    await log.append({ ...entry, id: crypto.randomUUID() });
  }, 3);
  return [total, inclusion, consistency, statistics, start, resident];
}

async function growth(): Promise<void> {
  const log = logOn(0, "growth");
  const small = await measureAt(log, Number(flags.entries) / 10);
  const large = await measureAt(log, Number(flags.entries));
  const rows = [
    "entries",
    "inclusion proof, median ms",
    "consistency proof, median ms",
    "statistics, median ms",
    "from a gateway's start to its first append, ms",
    "gateway's resident memory after filling, MiB",
  ].map((label, row) => {
    const [before = 0, after = 0] = [small[row], large[row]];
    return [
      label,
      ...[before, after].map((value) => value.toFixed(value < 100 ? 1 : 0)),
      `${(after / before).toFixed(2)}×`,
    ];
  });
  console.log(`\n${table(["GROWTH", "SMALL", "LARGE", "RATIO"], rows)}`);
}

/** The time from a publisher's call until the last subscriber has the message. */
async function broadcast(): Promise<void> {
  const topic = clients[0]?.topic("news");
  if (!topic) return;
  const stop = new AbortController();
  const subscribers = await Promise.all(
    Array.from({ length: SUBSCRIBERS }, () => topic.subscribe({ signal: stop.signal })),
  );
  const samples: number[] = [];
  for (let message = -10; message < 100; message++) {
    const heard = Promise.all(subscribers.map((messages) => messages.next()));
    await sleep(50);
    const start = performance.now();
    await topic.publish({ ...entry.data, message });
    const all = await heard;
    if (message >= 0) samples.push(performance.now() - start);
    if (all.some(({ value }) => value?.data.message !== message))
      throw new Error(`message ${message} was lost`);
  }
  stop.abort();
  const [p50, p95] = [49, 94].map((rank) => samples.toSorted((a, b) => a - b)[rank]?.toFixed(0));
  console.log(
    `\nA broadcast reached all ${SUBSCRIBERS} subscribers in ${p50} ms at the median, ${p95} ms at p95 (target: 100).`,
  );
}

for (const part of [speed, broadcast, growth]) {
  if (flags.only?.split(",").includes(part.name) ?? true) await part();
}
await sandbox.stop();
process.exit();
