import { mock } from "node:test";
import { suite } from "uvu";
import * as assert from "uvu/assert";
import { GrantRenewer } from "./renewer.ts";

const test = suite("holding");
test.before.each(() => mock.timers.enable({ apis: ["setTimeout", "Date"] }));
test.after.each(() => mock.timers.reset());

function hold(renew, { waitedMs = 0, elapsedMs = waitedMs } = {}) {
  const start = Date.now() - elapsedMs;
  const asked = { elapsedMs: () => Date.now() - start };
  return new GrantRenewer({ name: "db", token: "7", ttlMs: 12_000, asked, waitedMs }, renew);
}

async function pass(ms) {
  for (let passed = 0; passed < ms; passed += 100) {
    mock.timers.tick(100);
    await new Promise(setImmediate);
  }
}

test("a grant is renewed at each third of its TTL, and no more once it is released", async () => {
  let renewals = 0;
  const held = hold(async () => void renewals++);
  await pass(13_000);
  assert.equal([renewals, held.signal.aborted], [3, false]);
  held.end();
  await pass(13_000);
  assert.equal([renewals, held.remainingMs()], [3, 0]);
});

test("with no answer, the signal fires while a quarter of the TTL is left", async () => {
  for (const renew of [() => new Promise(() => {}), () => Promise.reject(new Error("refused"))]) {
    const held = hold(renew, { waitedMs: 60_000 });
    await pass(8900);
    assert.not(held.signal.aborted);
    await pass(100);
    assert.match(held.signal.reason.message, "Lease db is no longer held: it could not be renewed in time");
    assert.is(held.remainingMs(), 3000);
  }
});

test("a slow renewal counts from when it was sent", async () => {
  const held = hold(() => new Promise((resolve) => setTimeout(resolve, 2000)));
  await pass(6000);
  assert.is(held.remainingMs(), 10_000);
});

test("a grant that is gone, or that arrives too late, is lost at once", async () => {
  const gone = hold(async () => "an admin released it");
  await pass(4000);
  assert.equal([gone.signal.aborted, gone.remainingMs()], [true, 0]);
  assert.ok(hold(async () => {}, { elapsedMs: 10_000 }).signal.aborted);
});

test.run();
