import { test } from "uvu";
import * as assert from "uvu/assert";
import { LicenseAuthority } from "../../backends/kaching/authority.ts";
import { eventually } from "../support/eventually.ts";
import { StandInAuthority } from "./kaching.ts";

async function connected(overrides = {}, timing = undefined) {
  const standIn = new StandInAuthority();
  const settings = { ...(await standIn.start("main", ["*"])), ...overrides };
  return { standIn, authority: new LicenseAuthority(settings, timing) };
}

test("a grant is requested, validated and revoked in KACHING's own words", async () => {
  const { standIn, authority } = await connected();
  const { outcome, capacity, token } = await authority.request(5);
  assert.equal([outcome, capacity], ["Granted", 2]);
  assert.is((await authority.validate(token, "team/seats")).outcome, "Valid");
  assert.equal(
    standIn.calls.map(({ body }) => body),
    [
      { cluster_id: "cluster-a", requested_replicas: 5, duration_minutes: 60 },
      { lease_token: token, cluster_id: "cluster-a", agent_id: "team/seats" },
    ],
  );
  standIn.revoked = true;
  assert.is((await authority.validate(token, "team/seats")).outcome, "Refused");
  assert.equal(await authority.request(5), { outcome: "Refused", message: "the licence was revoked" });
});

test("an older authority is activated instead", async () => {
  const { standIn, authority } = await connected();
  standIn.old = true;
  const { outcome, capacity, token } = await authority.request(5);
  assert.equal([outcome, capacity, token], ["Granted", 5, undefined]);
  standIn.revoked = true;
  assert.equal(await authority.request(5), { outcome: "Refused", message: "the licence is revoked" });
});

test("refusals never open the breaker, and never show the licence id", async () => {
  const { authority } = await connected({ clusterId: "cluster-b" });
  for (let call = 0; call < 5; call++) {
    assert.equal(await authority.request(1), {
      outcome: "Refused",
      message: "… is bound to another cluster",
    });
  }
});

test("errors, redirects, nonsense and silence are an unreachable authority, not a refusal", async () => {
  const faults = [
    (response) => response.writeHead(503).end(),
    (response) => response.writeHead(307, { location: "/elsewhere" }).end(),
    (response) => response.end("<html>"),
    (response) => response.end(`"${"x".repeat(100_000)}"`),
    (response) => response.destroy(),
    () => {},
  ];
  for (const fault of faults) {
    const { standIn, authority } = await connected({}, { timeoutMs: 200, breakerOpenMs: 30_000 });
    standIn.fault = fault;
    assert.is((await authority.request(1)).outcome, "Unreachable", String(fault));
  }
});

test("three failures in a row open the breaker, which closes again later", async () => {
  for (const breakerOpenMs of [30_000, 50]) {
    const { standIn, authority } = await connected({}, { timeoutMs: 10_000, breakerOpenMs });
    standIn.fault = (response) => response.writeHead(500).end();
    for (let call = 0; call < 3; call++) await authority.request(1);
    standIn.fault = undefined;
    if (breakerOpenMs === 50) {
      await eventually(async () => (await authority.request(1)).outcome === "Granted");
    } else {
      assert.is((await authority.request(1)).message, "3 calls in a row failed");
      assert.is(standIn.calls.length, 3);
    }
  }
});

test("no call is made until Retry-After has passed", async () => {
  const { standIn, authority } = await connected();
  standIn.fault = (response) => response.writeHead(429, { "retry-after": "120" }).end();
  const { outcome, retryAfterMs } = await authority.request(1);
  assert.is(outcome, "Unreachable");
  assert.ok(retryAfterMs > 100_000 && retryAfterMs <= 120_000);
  await authority.validate("token", "team/seats");
  assert.is(standIn.calls.length, 1);
});

test.run();
