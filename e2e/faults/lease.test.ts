import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect, RPC } from "../../client/sdk/index.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { httpGet } from "../../sandbox/process/probe.ts";
import { killAll, Server, startAll } from "../../sandbox/process/server.ts";
import { violations } from "../lease/history.ts";
import { StandInAuthority } from "../lease/kaching.ts";
import { PeerNamespace } from "../peer/support.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually, failureOf, until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const authority = new StandInAuthority();
const main = await authority.start("main", ["*"]);
const licenseAuthorities = [main, { ...main, name: "theirs", namespaces: ["other"] }];
const sandbox = await ownSandbox({
  replicas: 2,
  settings: { licenseAuthorities, leaderElection: { leaseSeconds: 3 } },
});
const { operators, etcd } = sandbox.tutti;
const gangs = await Gangs.on(sandbox, "gb200:2");
const { ns } = gangs;
const lease = (name, spec = {}) => ns.create(leases, { metadata: { name }, spec });
const { TUTTI_TOKEN, TUTTI_CA } = sandbox.env;
const clientOf = ({ gatewayUrl }) =>
  connect({ gateway: gatewayUrl, token: TUTTI_TOKEN, ca: TUTTI_CA, namespace: ns.name });
const tutti = await clientOf(operators[0]);

// A job that holds a Lease through every fault below, and one that waits for it.
await Promise.all([lease("writes"), lease("mutex", { ttl: "2s" })]);
await gangs.run("keeper", { leases: ["writes"], annotations: { "sandbox.tutti.dev/stop-takes": "1h" } });
await gangs.submit("heir", { leases: ["writes"] });
const [kept] = (await ns.waitFor(leases, "writes", ({ status }) => status.held === 1)).status.holders;

const contenders = ["ann", "ben", "cam"].map(
  (name) =>
    new Server({
      name,
      command: process.execPath,
      args: [join(import.meta.dirname, "../lease/contender.ts"), name, "mutex", ...sandbox.gatewayUrls],
      env: { TUTTI_TOKEN, TUTTI_CA, TUTTI_NAMESPACE: ns.name },
      logFile: join(sandbox.dir, `${name}.log`),
    }),
);
await startAll(contenders);
const events = () =>
  contenders
    .flatMap(({ logFile }) => readFileSync(logFile, "utf8").match(/^\{.*\}$/gm) ?? [])
    .map((line) => JSON.parse(line));
const history = () => events().filter(({ from }) => from);

function servedAgain(count) {
  const since = Number(process.hrtime.bigint()) / 1e6;
  const served = () =>
    new Set(
      history()
        .filter(({ from }) => from > since)
        .map(({ holder }) => holder),
    );
  return eventually(() => assert.is(served().size, count));
}

function leader() {
  const ifLeading = async (operator) => {
    assert.match(await httpGet(`${operator.probeUrl}/metrics`), /^tutti_leader 1$/m);
    return operator;
  };
  return until("a leader", () => Promise.any(operators.map(ifLeading)));
}

/** A peer that holds a Lease at one replica, in the middle of a call from the other. */
async function busyPeerAt({ gatewayUrl }) {
  const gatewayUrls = [gatewayUrl, ...sandbox.gatewayUrls.filter((url) => url !== gatewayUrl)];
  const team = await PeerNamespace.on({ ...sandbox, gatewayUrls });
  await team.ns.create(leases, { metadata: { name: "seat" }, spec: { ttl: "6s" } });
  const given = Promise.withResolvers();
  const methods = { hang: () => new Promise(given.resolve), ping: () => "pong" };
  const peer = await team.serve("worker", { leases: ["seat"] }, { methods });
  const inFlight = team.call("worker", "hang");
  await Promise.race([given.promise, inFlight]);
  return { team, peer, inFlight, token: BigInt(peer.assignment.leaseTokens.seat) };
}

// Her grant runs out while the licence is tested.
await servedAgain(3);
process.kill(contenders[0].pid, "SIGUSR2");
const frozen = await until("ann to freeze", () => events().find(({ frozenAt }) => frozenAt));

test("a licence sets the capacity, and a revocation closes the Lease at once", async () => {
  assert.match(
    await failureOf(lease("x", { license: { authority: "theirs" } })),
    "no licence authority named theirs",
  );
  authority.grantMs = 4000;
  await lease("seats", { capacity: 5, license: { authority: "main" } });
  const seat = (wait) => tutti.leases.acquire("seats", { wait });
  const [first, second] = [await seat("1m"), await seat("1m")];
  assert.match(await failureOf(seat("0")), "is held by");
  await second.release();

  authority.revoked = true;
  const closed = await ns.waitFor(leases, "seats", ({ status }) => status.license.state === "Refused");
  assert.is(closed.status.conditions.find(({ type }) => type === "Stalled").reason, "LicenseRefused");
  await eventually(async () => assert.match(await failureOf(seat("0")), "refused: the licence was revoked"));
  const renewal = {
    method: "POST",
    path: `/v1/namespaces/${ns.name}/leases/seats/renew`,
    body: { token: first.token },
  };
  assert.match(await failureOf(tutti.transport.text(renewal)), "is closed");
  await first.release();
  const written = JSON.stringify(closed) + operators.map(({ server }) => server.tail(1000));
  assert.ok(authority.tokens.size > 0 && [...authority.tokens].every((token) => !written.includes(token)));
});

let doomed = {};
let worker = {};

test("no two hold at once while a holder is paused, etcd restarts and a gateway dies", async () => {
  await eventually(() => history().some(({ token }) => BigInt(token) > BigInt(frozen.token)));
  contenders[0].resume();
  await eventually(() =>
    events().some(({ holder, failure }) => holder === "ann" && /no longer held/.test(failure)),
  );

  await etcd.servers[0].restart();
  await servedAgain(3);
  doomed = await leader();
  worker = await busyPeerAt(doomed);
  await doomed.server.kill();
  await servedAgain(3);
  await killAll(contenders);
  assert.equal(violations(history(), 1), []);
});

test("a call to a peer of the replica that died fails clearly", async () => {
  assert.is(await worker.inFlight, RPC.diedInCall);
});

test("a job keeps its Lease across failovers, and after its deletion until its pods are gone", async () => {
  await killAll(operators.map(({ server }) => server));
  await ns.delete(gpuJobs, "keeper");
  await doomed.server.start();
  // Once this is mirrored, the new leader has looked at the Lease.
  await ns.patch(leases, "writes", { spec: { ttl: "20s" } });
  const { status } = await ns.waitFor(leases, "writes", ({ status }) => status.observedGeneration === 2);
  assert.equal([status.holders, status.waiting], [[kept], 1]);
  const survivor = await clientOf(doomed);
  await eventually(async () =>
    assert.match(
      await failureOf(survivor.leases.acquire("writes", { wait: "300ms" })),
      "held by gpujob/keeper",
    ),
  );
  await gangs.reaches("heir", { reason: "WaitingForLease" });

  await sandbox.kube.delete(pods, { namespace: ns.name, name: "keeper-1-0" }, { gracePeriodSeconds: 0 });
  await gangs.reaches("heir", { phase: "Running" });
});

test("the peer comes back with its Lease, and the replica counts its grant and the job's", async () => {
  await eventually(async () => (await worker.team.member.peers.call("worker", "ping")) === "pong");
  assert.ok(BigInt(worker.peer.assignment.leaseTokens.seat) > worker.token);
  assert.match(await httpGet(`${doomed.probeUrl}/metrics`), /^tutti_lease_grants_total 2$/m);
});

test.run();
