// Leases through HTTPS, beside the same etcd driven directly. The two take turns, so both meet the same noise.
import assert from "node:assert";
import { promisify } from "node:util";
import { credentials, loadPackageDefinition, type ServiceClientConstructor } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { Etcd3 } from "etcd3";
import { keys } from "../backends/etcd/lease/layout.ts";
import { table } from "../client/cli/output.ts";
import { connect } from "../client/sdk/index.ts";
import { MAX_WAITERS } from "../core/lease/limits.ts";
import { leases } from "../crds/schemas/lease.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { until } from "../e2e/support/eventually.ts";
import { residentMib, sizesTable } from "./replica.ts";
import { type Cycle, compare, medianMs } from "./timing.ts";

const CONTENDERS = 16;

const sandbox = await ownSandbox({ replicas: 1 });
const { TUTTI_GATEWAY: gateway, TUTTI_TOKEN: token, TUTTI_CA: ca, ETCD_URL: etcdUrl = "" } = sandbox.env;
const replica = sandbox.tutti.operators[0] ?? assert.fail("the sandbox has no operator");
const ns = await sandbox.namespace();
await ns.create(leases, { metadata: { name: "bench" } });
const tutti = await connect({ gateway, token, ca, namespace: ns.name });
const etcd = new Etcd3({ hosts: etcdUrl });

const throughTutti: Cycle = () => tutti.leases.withLease("bench", () => {});

const transactAndDelete: Cycle = async () => {
  await etcd.if("bare", "Create", "==", 0).then(etcd.put("bare").value("holder")).commit();
  await etcd.delete().key("bare");
};

/** One contender for etcd's own lock service, which etcd3 has no client for. */
async function lockServiceContender(): Promise<Cycle> {
  const field = (id: number, type = "bytes"): { id: number; type: string } => ({ id, type });
  const method = (requestType: string, responseType: string) => ({ requestType, responseType, comment: "" });
  const nested = {
    Lock: {
      methods: { Lock: method("LockRequest", "LockResponse"), Unlock: method("UnlockRequest", "Empty") },
    },
    LockRequest: { fields: { name: field(1), lease: field(2, "int64") } },
    LockResponse: { fields: { key: field(2) } },
    UnlockRequest: { fields: { key: field(1) } },
    Empty: { fields: {} },
  };
  const { v3lockpb } = loadPackageDefinition(fromJSON({ nested: { v3lockpb: { nested } } }));
  const { Lock } = v3lockpb as unknown as { Lock: ServiceClientConstructor };
  const client = new Lock(new URL(etcdUrl).host, credentials.createInsecure());
  const call = (name: string, request: unknown): Promise<unknown> =>
    promisify(
      client[name] as (request: unknown, done: (error: unknown, reply: unknown) => void) => void,
    ).call(client, request);
  const { ID: lease } = await etcd.leaseClient.leaseGrant({ TTL: 600 });
  return async () => call("Unlock", await call("Lock", { name: Buffer.from("bare-lock"), lease }));
}

async function perSecond(contenders: Cycle[], forMs = 2000): Promise<number> {
  const start = performance.now();
  let count = 0;
  const contend = async (cycle: Cycle): Promise<void> => {
    for (; performance.now() - start < forMs; count++) await cycle();
  };
  await Promise.all(contenders.map(contend));
  return (1000 * count) / (performance.now() - start);
}

/** A line of waiters forms behind one holder, and is then served. */
async function line(length: number): Promise<Record<string, number>> {
  const first = await tutti.leases.acquire("bench");
  const stored = etcd.getAll().prefix(keys.waiters({ namespace: ns.name, name: "bench" }));
  const askedAt = performance.now();
  const served = Promise.all(Array.from({ length }, throughTutti));
  await until("the line to form", async () => (await stored.count()) === length);
  const joinMs = (performance.now() - askedAt) / length;
  const mib = await residentMib(replica);
  const releasedAt = performance.now();
  await Promise.all([first.release(), served]);
  return {
    "joining the line, ms a waiter": joinMs,
    "a hand-over, ms": (performance.now() - releasedAt) / length,
    "resident memory, MiB": mib,
  };
}

const ours = Array<Cycle>(CONTENDERS).fill(throughTutti);
const theirs = await Promise.all(Array.from({ length: CONTENDERS }, lockServiceContender));
for (const cycle of [throughTutti, transactAndDelete]) await medianMs(cycle, 1500);
for (const contenders of [ours, theirs]) await perSecond(contenders);

const alone = await compare(
  () => medianMs(throughTutti, 300),
  () => medianMs(transactAndDelete, 300),
);
const idle = await compare(
  () => medianMs(throughTutti, 1, 1100),
  () => medianMs(transactAndDelete, 1, 1100),
);
const contended = await compare(
  () => perSecond(ours),
  () => perSecond(theirs),
);
console.log(
  table(
    ["WORK", "TUTTI", "BARE ETCD", "RATIO", "TARGET"],
    [
      ["acquire and release, median ms", ...alone, "at most 3×"],
      ["the same after a second of rest", ...idle, ""],
      [`${CONTENDERS} contenders, hand-overs a second`, ...contended, "at least 1×"],
    ],
  ),
);
const tenth = MAX_WAITERS / 10;
console.log(
  sizesTable(["WAITERS FOR ONE LEASE", tenth, MAX_WAITERS], await line(tenth), await line(MAX_WAITERS)),
);
await sandbox.stop();
process.exit();
