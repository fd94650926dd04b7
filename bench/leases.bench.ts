// Leases through HTTPS, beside the same etcd driven directly. The two take turns, so both meet the same noise.
import { promisify } from "node:util";
import { credentials, loadPackageDefinition, type ServiceClientConstructor } from "@grpc/grpc-js";
import { fromJSON } from "@grpc/proto-loader";
import { Etcd3 } from "etcd3";
import { table } from "../client/cli/output.ts";
import { connect } from "../client/sdk/index.ts";
import { leases } from "../crds/schemas/lease.ts";
import { ownSandbox } from "../e2e/support/cluster.ts";
import { type Cycle, compare, medianMs } from "./timing.ts";

const CONTENDERS = 16;

const sandbox = await ownSandbox({ replicas: 1 });
const { TUTTI_GATEWAY: gateway, TUTTI_TOKEN: token, TUTTI_CA: ca, ETCD_URL: etcdUrl = "" } = sandbox.env;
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
await sandbox.stop();
process.exit();
