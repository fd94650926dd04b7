import { test } from "uvu";
import * as assert from "uvu/assert";
import { until } from "./wait.ts";

const failureOf = (promise) => promise.then(() => "no error", String);

test("returns the first value, after errors and empty answers", async () => {
  const answers = [() => JSON.parse("{"), () => false, () => 0];
  assert.is(await until("a number", () => answers.shift()()), 0);
});

test("a timeout names what was awaited and the last error", async () => {
  const refuse = () => Promise.reject(new Error("connection refused"));
  assert.match(
    await failureOf(until("etcd", refuse, { timeoutMs: 5 })),
    /waiting for etcd: connection refused/,
  );
});

test("a probe that hangs still times out", async () => {
  assert.match(await failureOf(until("etcd", () => new Promise(() => {}), { timeoutMs: 5 })), /Gave up/);
});

test("a signal ends the wait with its reason", async () => {
  const controller = new AbortController();
  const probe = () => controller.abort(new Error("it exited"));
  assert.match(await failureOf(until("etcd", probe, { signal: controller.signal })), /it exited/);
});

test.run();
