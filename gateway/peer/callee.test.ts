import { mock } from "node:test";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { RPC } from "../../core/peer/rpc.ts";
import { answerRpc } from "./batch.ts";
import { Callee, newBacklog } from "./callee.ts";

const MIB = 2 ** 20;
const caller = { username: "alice" };
const turn = () => new Promise(setImmediate);
const codeOf = async (outcome) => (await outcome).error?.code;
const nested = (depth) => JSON.parse("[".repeat(depth) + "]".repeat(depth));

/** A connected peer whose socket and Log are the test's to drive. */
function connected(spec = {}, { namespace = "team", backlog = newBacklog(), reads = true, stored } = {}) {
  const [given, entries, stalls] = [[], [], []];
  const logs = {
    open: async () => ({ object: { spec: { redact: false } } }),
    async append(_log, batch) {
      await stored;
      return [{ index: entries.push(...batch.entries) - 1 }];
    },
  };
  const peer = {
    metadata: { namespace, name: "p" },
    spec: { maxTasks: 1, record: { incoming: true }, ...spec },
  };
  const callee = new Callee(peer, "one", { logs, backlog, directory: { interceptorsOf: () => [] } });
  let hear = () => {};
  const channel = {
    send: (text) => (reads ? Promise.resolve(given.push(JSON.parse(text))) : new Promise(() => {})),
    onMessage: (listener) => (hear = listener),
  };
  callee.rpc.attach(channel, { onRequest() {}, onStalled: ({ message }) => stalls.push(message) });
  callee.holdCalls(undefined);
  return {
    callee,
    given,
    entries,
    stalls,
    call: (method, fields) => callee.call({ method, caller, timeoutMs: 3_600_000, ...fields }),
    async answer(index, outcome) {
      await turn();
      hear(Buffer.from(JSON.stringify({ id: given[index].id, ...outcome })));
      await turn();
    },
  };
}

async function pass(milliseconds) {
  await turn();
  mock.timers.tick(milliseconds);
  await turn();
}

test.before.each(() => mock.timers.enable({ apis: ["setTimeout"] }));
test.after.each(() => mock.timers.reset());

test("a call that timed out keeps its slot until it ends, and the Log gets its real result", async () => {
  const { call, answer, given, entries } = connected({ wal: "wal" });
  const slow = call("slow", { timeoutMs: 1000 });
  void call("next");
  await pass(1000);
  assert.match((await slow).error.message, "p gave no answer in 1s");
  assert.is(given.length, 1);
  await answer(0, { result: "late" });
  assert.equal(
    entries.map(({ data }) => data.method ?? data.result),
    ["slow", "late", "next"],
  );
});

test("a call that never ends gives up its slot a minute after its deadline", async () => {
  const { call, given } = connected();
  void call("endless", { timeoutMs: 1000 });
  void call("next");
  await pass(60_000);
  assert.is(given.length, 1);
  await pass(1000);
  assert.is(given.length, 2);
});

test("a deadline holds while a call waits for a slot, and while the Log is slow", async () => {
  const { call } = connected({ wal: "wal" }, { stored: new Promise(() => {}) });
  const codes = ["logging", "waiting"].map((method) => codeOf(call(method, { timeoutMs: 1000 })));
  await pass(1000);
  assert.equal(await Promise.all(codes), [RPC.timedOut, RPC.busy]);
});

test("no one is told that a call did not run if it did, or if a replay will run it", async () => {
  const stored = Promise.withResolvers();
  const leaving = connected({ wal: "wal" }, { stored: stored.promise });
  const logged = leaving.call("add");
  leaving.callee.close();
  stored.resolve();
  assert.is(await codeOf(logged), RPC.diedInCall);

  const { call, answer } = connected();
  const ran = call("relay");
  const error = { code: RPC.offline, message: "another is offline" };
  await answer(0, { error });
  assert.equal(await ran, { error: { ...error, code: RPC.failed, data: error } });
});

test("once a replay has caught up, its calls count towards maxTasks", async () => {
  const { callee, call, answer, given } = connected();
  void call("live");
  void callee.replay({ method: "queued", caller }, { log: "source", index: 0 });
  void call("later");
  for (const index of [0, 1, 2]) {
    await turn();
    assert.is(given.length, index + 1);
    await answer(index, { result: null });
  }
  assert.equal(
    given.map(({ method }) => method),
    ["live", "queued", "later"],
  );
});

test("a result that is too deep fails its own call and no other", async () => {
  const { call, answer } = connected({ maxTasks: 2 });
  const [deep, other] = [call("deep"), call("other")];
  await answer(0, { result: nested(100) });
  await answer(1, { result: 1 });
  assert.match((await deep).error.message, "nested deeper than the limit");
  assert.equal(await other, { result: 1 });
});

test("a peer that stops reading is given up on", () => {
  const { callee, stalls } = connected({}, { reads: false });
  const text = "x".repeat(MIB);
  for (let count = 0; count < 31; count++) callee.rpc.send(text);
  assert.equal(stalls, []);
  callee.rpc.send(text);
  assert.match(stalls[0], "32 MiB unread");
});

test("open calls are bounded for a peer and for a namespace, which leaves room for the others", async () => {
  const refusal = async ({ call }, bytes) =>
    (await call("more", { bytes, notification: true })).error?.message;
  const many = connected();
  for (let count = 0; count < 512; count++) assert.not(await refusal(many, 0));
  assert.match(await refusal(many, 0), "512 calls open");

  const backlog = newBacklog();
  const large = Array.from({ length: 5 }, () => connected({}, { backlog }));
  for (const peer of large.slice(0, 4)) assert.not(await refusal(peer, 16 * MIB));
  assert.match(await refusal(large[0], 1), "16 MiB of calls open");
  assert.match(await refusal(large[4], 1), "the namespace team is over the limit");
  assert.not(await refusal(connected({}, { backlog, namespace: "other" }), MIB));
});

test("a message past a limit is refused by name", async () => {
  const request = (params) => ({ jsonrpc: "2.0", id: 1, method: "m", params });
  const result = "é".repeat(MIB / 2 - 100);
  const reply = (message) => answerRpc(Buffer.from(JSON.stringify(message)), async () => ({ result }));
  assert.not.match(await reply(request(nested(63))), "error");
  assert.match(await reply(request(nested(64))), "deeper than the limit of 64");
  assert.match(await reply(Array(101).fill(request())), "1 to 100 requests");
  assert.match((await reply(Array(9).fill(request()))).slice(-200), "limited to 8 MiB");
});

test.run();
