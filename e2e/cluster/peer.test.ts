import { test } from "uvu";
import * as assert from "uvu/assert";
import { RPC, RpcError } from "../../client/sdk/index.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { logs } from "../../crds/schemas/log.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { codeOf, PeerNamespace } from "../peer/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";

const team = await PeerNamespace.on(await sharedCluster());
const { ns, admin, member } = team;
const send = (name, text) => admin.peers.send(name, Buffer.from(text));
const walOf = (name) => ns.create(logs, { metadata: { name }, spec: { redact: false } });
const entriesOf = (name) => Array.fromAsync(admin.log(name).entries());

const notes = [];
const echo = await team.serve(
  "echo",
  { role: "tester", capabilities: ["echo"] },
  {
    methods: {
      echo: (params) => params,
      whoCalls: (_, { caller }) => caller,
      note: ([text]) => notes.push(text),
      refuse: () => Promise.reject(new RpcError(7, "no", { why: "test" })),
      relay: () => member.peers.call("absent", "echo"),
      hang: () => new Promise(() => {}),
    },
  },
);

test("a peer is found and called through another replica, by name or UUID, and learns who calls", async () => {
  await team.create("absent");
  await eventually(async () =>
    assert.equal(
      (await admin.peers.find({ online: false })).map(({ name }) => name),
      ["absent"],
    ),
  );
  const [{ uuid }, ...others] = await admin.peers.find({ role: "tester", capability: "echo", online: true });
  assert.is(others.length, 0);
  assert.equal(await team.call(uuid, "echo", { a: [1] }), { a: [1] });
  await eventually(async () =>
    assert.equal(await member.peers.call("echo", "whoCalls", [], { as: "absent" }), {
      username: team.account.username,
      peer: "absent",
    }),
  );
  assert.not((await team.call("echo", "whoCalls", [], { as: "absent" })).peer);
  assert.is(await team.call("absent", "echo"), RPC.offline);
  assert.is(await team.call("echo", "relay"), RPC.failed);
  assert.match(await failureOf(admin.peers.call("echo", "echo", [], { timeout: "61m" })), /timeout.*1h/);
  assert.is(await team.call("echo", "hang", [], { timeout: "50ms" }), RPC.timedOut);
  assert.is(await team.call("echo", "toString"), RPC.methodNotFound);
  assert.match(await failureOf(admin.peers.call("nobody", "echo")), "there is no Peer nobody");
});

test("batches, notifications and bad messages follow the specification", async () => {
  const request = (id, method, params) => ({ jsonrpc: "2.0", id, method, params });
  const batch = [
    request("a", "echo", [1]),
    request(undefined, "note", ["hi"]),
    5,
    request(2, "refuse"),
    request(3, "rpc.drain"),
  ];
  const replies = JSON.parse(await admin.peers.send("echo", batch));
  assert.equal(
    replies.map(({ id, result, error }) => [id, result ?? error.code]),
    [
      ["a", [1]],
      [null, -32600],
      [2, 7],
      [3, -32601],
    ],
  );
  assert.is(await admin.peers.send("echo", [request(undefined, "note", ["again"])]), "");
  await eventually(() => assert.equal(notes, ["hi", "again"]));
  const codes = await Promise.all(
    ["{", "[]", JSON.stringify(Array(101).fill(batch[0]))].map((text) => send("echo", text)),
  );
  assert.equal(
    codes.map((text) => JSON.parse(text).error.code),
    [-32700, -32600, -32600],
  );
  assert.match(
    await send("echo", '{"jsonrpc":"2.0","id":12345678901234567890,"method":"echo"}'),
    '"id":12345678901234567890',
  );
});

test("a message of almost 1 MiB passes NATS both ways, and a larger one is refused", async () => {
  const large = ["😀x".repeat(209_690)];
  assert.ok((await team.call("echo", "echo", large))[0] === large[0]);
  assert.match(await failureOf(admin.peers.call("echo", "echo", ["x".repeat(2 ** 20)])), /limit|large/);
});

test("a restarted peer takes calls from another replica at once", async () => {
  await team.create("phoenix");
  for (let life = 0; life < 10; life++) {
    await using _peer = await member.peers.serve({ name: "phoenix", methods: { life: () => life } });
    assert.is(await team.call("phoenix", "life"), life);
  }
});

test("only its own identity is the peer, in one process at a time", async () => {
  assert.match(await failureOf(admin.peers.serve({ name: "echo" })), "is not the Peer echo");
  assert.match(
    await failureOf(member.peers.serve({ name: "echo" })),
    "another process has been connected as the Peer echo",
  );
  assert.equal(await team.call("echo", "echo", [1]), [1]);
});

test("maxTasks holds calls back, a change reaches the running peer, and a drain finishes its calls", async () => {
  const running = [];
  const peer = await team.serve(
    "busy",
    { maxTasks: 1 },
    { methods: { work: () => new Promise((done) => running.push(done)) } },
  );
  const calls = [team.call("busy", "work"), team.call("busy", "work")];
  await eventually(() => running.length === 1);
  assert.is(await team.call("busy", "work", [], { timeout: "100ms" }), RPC.busy);
  assert.is(running.length, 1);
  await ns.patch(peers, "busy", { spec: { maxTasks: 2 } });
  await eventually(() => running.length === 2 && peer.assignment.maxTasks === 2);
  const closed = peer.close();
  await eventually(async () => (await team.call("busy", "work", [], { timeout: "100ms" })) === RPC.offline);
  for (const done of running) done("done");
  assert.equal(await Promise.all(calls), ["done", "done"]);
  await closed;
});

test("intercepts come and go while the target runs, and cannot recurse", async () => {
  await team.serve("orders", { interceptable: true, maxTasks: 1 }, { methods: { add: ([n]) => n + 1 } });
  await team.serve("stock", { interceptable: true }, { methods: { add: () => 0 } });
  await team.create("dead", { intercepts: [{ peer: "stock", callback: "x" }] });
  const seen = [];
  const callbacks = {
    check: ({ params: [n] }) => n < 0 && Promise.reject(new Error("negative")),
    double: async ({ params: [n] }, proceed) => `got ${await proceed([2 * n])}`,
    async watch({ outcome }) {
      const call = (name) => member.peers.call(name, "add", [0], { as: "monitor" }).catch(codeOf);
      seen.push([outcome.result, await call("orders"), await call("stock")]);
    },
  };
  const hook = (when, callback) => ({ peer: "orders", match: "a*", when, callback });
  await team.serve(
    "monitor",
    { intercepts: [hook("Before", "check"), hook("After", "watch"), hook("Around", "double")] },
    { callbacks },
  );
  await eventually(
    async () => (await member.peers.call("stock", "add").catch(codeOf)) === RPC.interceptorFailed,
  );
  assert.is(await team.call("orders", "add", [5]), "got 11");
  assert.equal(seen, [["got 11", 1, RPC.recursion]]);
  assert.is(await team.call("orders", "add", [-1]), RPC.denied);
  assert.is(await team.call("monitor", "check", {}), RPC.methodNotFound);
  assert.is(await team.call("orders", "absent", [1]), RPC.methodNotFound);
  await ns.patch(peers, "monitor", { spec: { intercepts: [] } });
  await eventually(async () => (await team.call("orders", "add", [5])) === 6);
});

test("a new peer rebuilds an old one's state, own calls and all, and its position lasts", async () => {
  await walOf("cart-wal");
  async function cart(name) {
    const peer = member.peers.prepare({ name });
    const items = [];
    const wrapped = peer.wrap(
      {
        put: (item) => items.push(item),
        pair: async (item) => [await wrapped.put(item), await wrapped.put(item)],
        list: () => items,
      },
      "Cart",
    );
    await peer.start();
    return { peer, wrapped };
  }
  await Promise.all([
    team.create("old", { wal: "cart-wal", maxTasks: 1 }),
    team.create("new", { sourceLog: "cart-wal" }),
  ]);
  await (await cart("old")).wrapped.put("own");
  assert.equal(await team.call("old", "Cart.pair", ["sock"]), [2, 3]);
  const types = (await entriesOf("cart-wal")).map(({ type }) => type);
  assert.equal(types, ["call", "result", "call", "nested_call", "result", "nested_call", "result", "result"]);
  assert.is(await team.call("old", "Cart.put", ["x".repeat(300_000)]), RPC.tooLarge);

  const { peer } = await cart("new");
  assert.equal(await team.call("new", "Cart.list"), ["own", "sock", "sock"]);
  await peer.close();
  await admin.log("cart-wal").append({ type: "call", data: { method: "Cart.put", params: ["queued"] } });
  await cart("new");
  assert.equal(await team.call("new", "Cart.list"), ["queued"]);
});

test("a Log that redacts is no write-ahead log", async () => {
  await ns.create(logs, { metadata: { name: "masked" }, spec: {} });
  await team.serve("careless", { wal: "masked" }, { methods: { run: () => "ran" } });
  assert.is(await team.call("careless", "run"), RPC.logFailed);
  await ns.waitFor(peers, "careless", ({ status }) =>
    status.conditions.some(({ reason }) => reason === "WalRedacts"),
  );
});

test("a peer is Online only while it holds its Leases", async () => {
  await ns.create(leases, { metadata: { name: "seat" } });
  const first = await team.serve("first", { leases: ["seat"] });
  const token = BigInt(first.assignment.leaseTokens.seat);
  const second = team.serve("second", { leases: ["seat"] });
  await eventually(async () =>
    assert.match(await failureOf(admin.peers.call("second", "x")), "until it holds its Leases"),
  );
  await first.close();
  assert.ok(BigInt((await second).assignment.leaseTokens.seat) > token);
});

test("status and the audit log follow a peer, whose process ends with its Peer", async () => {
  const { status, metadata } = await ns.waitFor(peers, "echo", ({ status }) => status.phase === "Online");
  assert.is(status.uuid, metadata.uid);
  await ns.delete(peers, "echo");
  assert.match(await failureOf(echo.ended), "the Peer echo was deleted");
  await eventually(async () => {
    const trail = (await entriesOf("tutti-audit")).filter(({ data }) => data.peer === "echo");
    assert.equal(
      trail.map(({ type }) => type),
      ["peer_joined", "peer_left"],
    );
  });
});

test.run();
