import { test } from "uvu";
import * as assert from "uvu/assert";
import { actsAs, userOf } from "./identity.ts";
import { hooksFor, intercept } from "./intercepts.ts";
import { addressOfSecret, hasHash, hashOf, newSecret, peerNameOf } from "./joining.ts";
import { failure, parseExactly, RPC, readRequest } from "./rpc.ts";
import { callToReplay, dataOfCall } from "./wal.ts";

const peer = (name, spec = {}) => ({
  metadata: { namespace: "team", name },
  spec: { intercepts: [], ...spec },
});
const caller = { username: "alice" };
const reader = (name) => ({ peer: name, instance: "2", usernameOf: (other) => ({ boss: "alice" })[other] });

test("numbers that JavaScript would change pass through, and survive the Log", () => {
  const text = '[9007199254740993,1.0,-0,1e400,{"a":0.1,"b":"9007199254740993"}]';
  const params = parseExactly(text);
  assert.is(JSON.stringify(params), text);
  const data = dataOfCall({ method: "m", params, caller }, { peer: "old", instance: "1" });
  const replayed = callToReplay({ type: "call", author: "alice", data }, reader("new"));
  assert.is(JSON.stringify(replayed.params), text);
  assert.not(dataOfCall({ method: "m", params: [0.5], caller }, { peer: "old", instance: "1" }).paramsJson);
});

test("a request is judged as the specification says", () => {
  const codeOf = (text) => readRequest(parseExactly(text)).refusal?.error.code;
  for (const rest of ['"id":1', '"id":null', '"id":12345678901234567890', '"params":[]']) {
    assert.is(codeOf(`{"jsonrpc":"2.0","method":"m",${rest}}`), undefined, rest);
  }
  for (const rest of ['"id":{}', '"params":1.0', '"params":null', '"method":1', '"jsonrpc":"1.0"']) {
    assert.is(codeOf(`{"jsonrpc":"2.0","method":"m",${rest}}`), RPC.invalidRequest, rest);
  }
});

test("a replay skips what this process was given, what has been through this peer, and what is no call", () => {
  const replays = (data, type = "call") =>
    callToReplay({ type, author: "bob", data: { method: "m", ...data } }, reader("a"));
  assert.equal(replays({ peer: "a", instance: "1" }).caller.username, "bob");
  assert.not(replays({ peer: "a", instance: "2" }));
  assert.not(replays({ peer: "b", via: ["a"] }));
  assert.not(replays({}, "nested_call"));
  assert.not(replays({ method: "rpc.assignment" }));
});

test("an entry cannot pass its author off as another's Peer", () => {
  const peerOf = (author, callerPeer) =>
    callToReplay({ type: "call", author, data: { method: "m", callerPeer } }, reader("a")).caller.peer;
  assert.equal(
    [peerOf("alice", "boss"), peerOf("bob", "boss"), peerOf("bob", "deleted")],
    ["boss", undefined, "deleted"],
  );
});

test("an Around intercept leaves a call's own failure as it was", async () => {
  for (const code of [RPC.methodNotFound, RPC.busy, RPC.timedOut]) {
    const performers = {
      callBack: async (_, { outcome }) => outcome ?? { result: { proceed: true } },
      dispatch: async () => failure(code, "no"),
    };
    const hook = { when: "Around", failurePolicy: "Fail", interceptor: peer("monitor") };
    assert.is((await intercept([hook], { id: "1", method: "m", caller }, performers)).error.code, code);
  }
});

test("only an interceptable peer is intercepted, and never by or for its interceptor", () => {
  const monitor = peer("monitor", { intercepts: [{ peer: "orders", match: "Orders.*" }] });
  const count = (spec, method, who = caller) =>
    hooksFor(peer("orders", spec), [monitor], { method, caller: who }).length;
  const itself = { username: "system:serviceaccount:team:monitor", peer: "monitor" };
  const open = { interceptable: true };
  assert.equal(
    [
      count(open, "Orders.add"),
      count(open, "OrdersXadd"),
      count({}, "Orders.add"),
      count(open, "Orders.add", itself),
    ],
    [1, 0, 0, 0],
  );
});

test("a dead interceptor gives a defined result", async () => {
  const outcomes = [];
  for (const when of ["Before", "Around", "After"]) {
    for (const failurePolicy of ["Fail", "Ignore"]) {
      const performers = {
        callBack: async () => failure(RPC.offline, "offline"),
        dispatch: async () => ({ result: "ran" }),
      };
      const hook = { when, failurePolicy, interceptor: peer("monitor") };
      const { result, error } = await intercept([hook], { id: "1", method: "m", caller }, performers);
      outcomes.push(result ?? error.code);
    }
  }
  assert.equal(outcomes, [RPC.interceptorFailed, "ran", RPC.interceptorFailed, "ran", "ran", "ran"]);
});

test("a joined peer's credential is good for that Peer alone, even on a shared account", () => {
  const [one, other] = ["one", "other"].map((name) => peer(name, { serviceAccountName: "fleet" }));
  assert.equal([actsAs(userOf(one), one), actsAs(userOf(one), other)], [true, false]);
  const secret = newSecret("p.", "team", peerNameOf("_Ann's Laptop.local."));
  assert.equal(addressOfSecret("p.", secret), { namespace: "team", name: "ann-s-laptop-local" });
  assert.equal(
    [hasHash(secret, hashOf(secret)), hasHash(secret, undefined), hasHash("x", hashOf(secret))],
    [true, false, false],
  );
});

test.run();
