import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { RPC } from "../../client/sdk/index.ts";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { Server } from "../../sandbox/process/server.ts";
import { PACKAGE_ROOT } from "../../sandbox/tutti/manifests.ts";
import { PeerNamespace } from "../peer/support.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const cluster = await sharedCluster();
const team = await PeerNamespace.on(cluster);
const { ns, admin } = team;
const dir = scratchDir();
const example = (file) => join(PACKAGE_ROOT, "examples", "calculator", file);
await ns.kubectl.run(["apply", "-f", example("peers.yaml")]);

// It reads nothing and answers no ping. The other tests run while the gateway finds that out.
await team.create("silent");
await openWebSocket(team.member.transport, { path: `/v1/namespaces/${ns.name}/peers/silent/connect` });
const unanswered = team.call("silent", "anything", [], { timeout: "1m" });

/** `tutti peer run`, at the first replica. */
function peerProcess(name, args, TUTTI_TOKEN) {
  const server = new Server({
    name,
    command: process.execPath,
    args: [join(PACKAGE_ROOT, "client", "cli", "main.ts"), "peer", "run", name, "-n", ns.name, ...args],
    env: {
      TUTTI_GATEWAY: cluster.gatewayUrls[0],
      TUTTI_CA: cluster.env.TUTTI_CA,
      TUTTI_TOKEN,
      XDG_STATE_HOME: dir,
    },
    logFile: join(dir, `${name}.log`),
    isReady: async () => (await team.call(name, "ready")) === RPC.methodNotFound,
  });
  return server.start().then(() => server);
}

async function fromExample(name) {
  const token = (await ns.kubectl.run(["create", "token", name])).trim();
  return peerProcess(name, ["--module", example(`${name}.mjs`)], token);
}

const [calculator, monitor, laptop] = await Promise.all([
  fromExample("calculator"),
  fromExample("monitor"),
  cluster
    .cli(["peer", "token", "-n", ns.name])
    .then(({ stdout }) => peerProcess("laptop", ["--join", stdout.trim()])),
]);

const printer = new Server({
  name: "printer",
  command: process.execPath,
  args: [join(PACKAGE_ROOT, "client", "cli", "main.ts"), "peer", "print", "calculator", "-f", "-n", ns.name],
  env: {
    KUBECONFIG: cluster.kubeconfig,
    TUTTI_GATEWAY: undefined,
    TUTTI_TOKEN: undefined,
    TUTTI_CA: undefined,
  },
  logFile: join(dir, "printer.log"),
});
await printer.start();

test("the calculator is killed, and rebuilds its total by replay; the monitor sees each call once", async () => {
  await team.call("calculator", "Calculator.add", [2]);
  await Promise.all(
    Array.from({ length: 20 }, (_, n) =>
      team.call("calculator", n % 3 ? "Calculator.add" : "Calculator.multiply", [n + 1]),
    ),
  );
  const total = await team.call("calculator", "Calculator.total");
  assert.ok(total > 2);

  calculator.pause();
  const inFlight = team.call("calculator", "Calculator.add", [1000]);
  await eventually(
    async () =>
      (await admin.log("calc-wal").read({ start: 0, type: "call" })).entries.at(-1).data.params[0] === 1000,
  );
  await calculator.kill();
  assert.is(await inFlight, RPC.diedInCall);
  await eventually(async () => (await admin.peers.find({ name: "calculator", online: false })).length === 1);

  await calculator.start();
  const cli = (...args) => cluster.cli(["peer", ...args, "-n", ns.name]);
  const [called, printed, listed] = await Promise.all([
    cli("call", "calculator", "Calculator.total"),
    cli("print", "calculator"),
    cli("ls"),
  ]);
  assert.is(called.stdout, `${total + 1000}\n`);
  assert.match(printed.stdout, /#(\d+) -> Calculator.add \[2\] from \S+\n\S+ #\1 <- 2\n/);
  assert.match(listed.stdout, /calculator +Online/);
  assert.is(monitor.tail(100).match(/Calculator.add\(2\) = 2$/gm).length, 1);
});

test("print -f shows a call as it happens", async () => {
  await eventually(() => assert.match(printer.tail(200), "-> Calculator.total"));
  await team.call("calculator", "Calculator.multiply", [0]);
  await eventually(() =>
    assert.match(printer.tail(), /#(\d+) -> Calculator.multiply \[0\] .*\n\S+ #\1 <- 0/),
  );
  await printer.kill();
});

test("a joined machine reports itself, and gets back in with its saved credential", async () => {
  const { status } = await ns.waitFor(peers, "laptop", ({ status }) => status.system);
  assert.ok(status.system.cpu.cores > 0 && status.system.memory_bytes > 0 && status.system.disks.length > 0);
  await laptop.stop();
  await laptop.start();
  assert.equal((await team.call("laptop", "system")).cpu, status.system.cpu);
});

test("a silent peer goes Offline, and its call fails long before its timeout", async () => {
  assert.is(await unanswered, RPC.diedInCall);
  await eventually(async () => (await admin.peers.find({ name: "silent", online: false })).length === 1);
});

test.run();
