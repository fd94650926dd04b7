import { test } from "uvu";
import * as assert from "uvu/assert";
import { connect } from "../../client/sdk/index.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const cluster = await sharedCluster();
const ns = await cluster.namespace();
const holds = { resources: ["leases/holders"], verbs: ["create"] };
const [alice, bob, author] = await Promise.all([
  ns.serviceAccount([holds]),
  ns.serviceAccount([holds]),
  ns.serviceAccount([{ resources: ["leases", "gpujobs"], verbs: ["create", "get"] }]),
]);
const as = (token, replica = 0) =>
  connect({ gateway: cluster.gatewayUrls.at(replica), token, ca: cluster.env.TUTTI_CA, namespace: ns.name });
const [asAlice, asBob, asAdmin] = await Promise.all([
  as(alice.token),
  as(bob.token, -1),
  as(cluster.env.TUTTI_TOKEN),
]);
const lease = (name, spec) => ns.create(leases, { metadata: { name }, spec });

/** The reply's body, or the error's code. */
function post({ transport }, name, verb, body) {
  const path = `/v1/namespaces/${ns.name}/leases/${name}/${verb}`;
  return transport.text({ method: "POST", path, body }).then(JSON.parse, ({ code }) => code);
}

const waiting = (name, count) =>
  eventually(async () => {
    const refusal = await failureOf(asAdmin.leases.acquire(name, { wait: "0" }));
    assert.is(Number(/(\d+) waiting ahead/.exec(refusal)?.[1] ?? 0), count);
  });

test("a Lease can be taken as soon as it exists, and answers only its grantee or an admin", async () => {
  await lease("basic");
  const { token, ttlSeconds } = await post(asAlice, "basic", "acquire", { holder: "a" });
  assert.is(ttlSeconds, 15);
  assert.is(await post(asBob, "basic", "acquire", { holder: "a", wait: "50ms" }), "UCXL-409-NOT_GRANTED");
  assert.is(await post(asBob, "basic", "renew", { token }), "UCXL-403-FORBIDDEN");
  assert.is(await post(asBob, "basic", "release", { token }), "UCXL-403-FORBIDDEN");
  assert.equal(await post(asAlice, "basic", "renew", { token }), { token, ttlSeconds });
  assert.equal(await post(asAdmin, "basic", "release", { token }), { released: true });
  assert.is(await post(asAlice, "basic", "renew", { token }), "UCXL-409-GRANT_GONE");

  await ns.delete(leases, "basic");
  await eventually(async () =>
    assert.is(await post(asBob, "basic", "renew", { token }), "UCXL-409-GRANT_GONE"),
  );
  await lease("basic");
  assert.ok(BigInt((await post(asBob, "basic", "acquire", { holder: "b" })).token) > BigInt(token));
});

test("bad input is refused by name", async () => {
  assert.is(await post(asAlice, "missing", "acquire", { holder: "a" }), "UCXL-404-NOT_FOUND");
  for (const body of [
    {},
    { holder: "a\n" },
    { holder: "a".repeat(254) },
    { holder: "a", wait: "soon" },
    { holder: "a", wait: "25h" },
  ]) {
    assert.match(await post(asAlice, "basic", "acquire", body), "UCXL-400", JSON.stringify(body));
  }
  assert.match(await post(asAlice, "basic", "release", { token: "1/.." }), "UCXL-400");
  const claims = Array.from({ length: 101 }, (_, index) => ({ holder: `c${index}` }));
  for (const [spec, cause] of [
    [{ ttl: "1s" }, "at least 2s"],
    [{ ttl: "25h" }, "at most 24h"],
    [{ capacity: 10_001 }, /capacity.*10000/],
    [{ mode: "Barrier", capacity: 1001 }, "at most 1000"],
    [{ mode: "Barrier", claims: [{ holder: "a" }] }, "neither claims nor"],
    [{ claims }, /claims.*at most 100/],
  ]) {
    assert.match(await failureOf(lease("x", spec)), cause);
  }
  assert.match(await failureOf(ns.patch(leases, "basic", { spec: { mode: "Barrier" } })), "cannot change");
});

test("a caller that hangs up leaves the line, and the next one is woken", async () => {
  await lease("line");
  const first = await asAlice.leases.acquire("line");
  const caller = new AbortController();
  const gone = failureOf(asBob.leases.acquire("line", { signal: caller.signal }));
  await waiting("line", 1);
  const next = asAlice.leases.withLease("line", ({ token }) => token);
  await waiting("line", 2);
  caller.abort();
  await gone;
  await waiting("line", 1);
  await first.release();
  assert.ok(BigInt(await next) > BigInt(first.token));
});

test("a barrier lets parties on two replicas through together", async () => {
  await lease("start", { mode: "Barrier", capacity: 3 });
  const early = [asAlice, asBob].map(({ leases }) => leases.barrier("start"));
  await ns.waitFor(leases, "start", ({ status }) => status.waiting === 2 && status.available === 1);
  await Promise.all([...early, asAlice.leases.barrier("start", { wait: "1m" })]);
});

test("a claim waits its turn, holds while it is listed, and goes with its Lease", async () => {
  await lease("release");
  const grant = await asAlice.leases.acquire("release");
  await ns.patch(leases, "release", { spec: { claims: [{ holder: "freeze" }] } });
  await ns.waitFor(leases, "release", ({ status }) => status.conditions[0]?.reason === "ClaimWaiting");
  await grant.release();
  const { status } = await ns.waitFor(
    leases,
    "release",
    ({ status }) => status.conditions[0].reason === "Serving",
  );
  const [{ holder, token }] = status.holders;
  assert.equal([holder, status.available, status.waiting], ["freeze", 0, 0]);
  assert.is(await post(asAdmin, "release", "release", { token }), "UCXL-409-GRANT_MANAGED");
  await ns.delete(leases, "release");
  await lease("release");
  await asAlice.leases.withLease("release", () => {}, { wait: "1m" });
});

test("no one gets the operator to hold what they could not", async () => {
  const create = (kind, spec) =>
    failureOf(
      author.kubectl.apply({
        apiVersion: "tutti.dev/v1",
        kind,
        metadata: { name: "mine", namespace: ns.name },
        spec,
      }),
    );
  const template = { spec: { containers: [{ name: "main", image: "example.com/train:1" }] } };
  assert.match(
    await create("Lease", { claims: [{ holder: "me" }] }),
    /spec.claims.*may not create leases\/holders/,
  );
  assert.match(
    await create("GpuJob", { leases: ["line"], template }),
    /spec.leases\[0\].*may not create leases\/holders/,
  );
  const tooMany = Array.from({ length: 17 }, (_, index) => `l${index}`);
  assert.match(await create("GpuJob", { leases: tooMany, template }), /leases.*at most 16/);
});

test.run();
