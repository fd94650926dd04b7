import { test } from "uvu";
import * as assert from "uvu/assert";
import { afterRequest, afterValidation, nextEventAt, resume, statusOf, whyClosed } from "./license.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
const grant = (expiresAt) => ({ outcome: "Granted", capacity: 3, expiresAt, token: "secret" });
const granted = afterRequest(resume(undefined), grant(HOUR), 0);
const silence = { outcome: "Unreachable", message: "timed out" };
const refusal = { outcome: "Refused", message: "revoked" };
const closedAt = (license, now) => whyClosed("main", statusOf("main", license, now), now);

test("a Lease is closed until its own authority has granted", () => {
  assert.match(closedAt(resume(undefined), 0), "has not answered yet");
  assert.is(closedAt(granted, 0), undefined);
  assert.match(whyClosed("other", statusOf("main", granted, 0), 0), "has not answered yet");
  assert.not.match(JSON.stringify(statusOf("main", granted, 0)), "secret");
});

test("a grant is renewed two minutes before it ends, or half way if it is shorter", () => {
  assert.equal([granted.renewAt, granted.callAt], [58 * MINUTE, 30_000]);
  assert.is(afterRequest(granted, grant(MINUTE), 0).callAt, 30_000);
  const shortened = afterValidation(granted, { outcome: "Valid", expiresAt: 10 * MINUTE }, MINUTE);
  assert.is(shortened.renewAt, 8 * MINUTE);
});

test("an unreachable authority gets 90 s past the grant's end", () => {
  const license = afterRequest(granted, silence, 59 * MINUTE);
  const states = [HOUR - 1, HOUR, HOUR + 89_999, HOUR + 90_000].map(
    (now) => statusOf("main", license, now).state,
  );
  assert.equal(states, ["Valid", "Grace", "Grace", "Unreachable"]);
  assert.is(closedAt(license, HOUR + 89_999), undefined);
  assert.match(closedAt(license, HOUR + 90_000), "cannot be reached: timed out");
});

test("a status that no leader updates closes by the clock", () => {
  assert.match(whyClosed("main", statusOf("main", granted, 0), HOUR + 90_000), "cannot be reached");
});

test("a refusal gets no grace, and neither silence nor a failover lifts it", () => {
  const expired = afterRequest(granted, grant(MINUTE), MINUTE);
  for (const refused of [afterRequest(granted, refusal, 1), afterValidation(granted, refusal, 1), expired]) {
    assert.match(closedAt(refused, MINUTE), "refused");
    assert.match(closedAt(afterRequest(resume(statusOf("main", refused, 1)), silence, 2), 2), "refused");
    assert.is(closedAt(afterRequest(refused, grant(HOUR), 2), 2), undefined);
  }
});

test("a new leader keeps the last grant, and asks at once", () => {
  const resumed = resume(statusOf("main", granted, MINUTE));
  assert.is(resumed.callAt, 0);
  assert.is(closedAt(afterRequest(resumed, silence, MINUTE), MINUTE), undefined);
});

test("Retry-After delays the next call, but not the end of grace", () => {
  const throttled = afterRequest(granted, { ...silence, retryAfterMs: HOUR }, 59 * MINUTE);
  assert.is(throttled.callAt, 119 * MINUTE);
  assert.equal([nextEventAt(throttled, 59 * MINUTE), nextEventAt(throttled, HOUR)], [HOUR, HOUR + 90_000]);
});

test.run();
