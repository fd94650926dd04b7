import { test } from "uvu";
import * as assert from "uvu/assert";
import { RPC } from "../../../core/peer/rpc.ts";
import { currentCall, Handlers } from "./handlers.ts";

const caller = { username: "alice" };

function around(callback) {
  const handlers = new Handlers();
  handlers.callbacks.set("hook", callback);
  const call = { id: "1", when: "Around", peer: "orders", method: "add", params: [1], caller };
  return (outcome) => handlers.handle("hook", { ...call, outcome }, { caller, callback: true });
}

test("an Around callback is resumed with the outcome, once", async () => {
  const stage = around(async (_, proceed) => `got ${await proceed([2])}`);
  assert.equal(await stage(), { result: { proceed: true, params: [2] } });
  assert.equal(await stage({ result: 3 }), { result: "got 3" });
  assert.is((await stage({ result: 3 })).error.code, RPC.diedInCall);
});

test("an Around callback may answer or refuse without proceeding", async () => {
  assert.equal(await around(() => "cached")(), { result: { proceed: false, result: "cached" } });
  assert.is((await around(() => Promise.reject(new Error("no")))()).error.message, "no");
});

test("work that outlives its method is no longer part of that call", async () => {
  const handlers = new Handlers();
  const later = [];
  handlers.methods.set("start", () => {
    later.push(new Promise(setImmediate).then(currentCall));
    return currentCall().caller;
  });
  assert.equal(await handlers.handle("start", [], { caller }), { result: caller });
  assert.equal(await Promise.all(later), [undefined]);
});

test.run();
