import { hostname } from "node:os";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Command } from "commander";
import { messageOf } from "../../../core/lib/errors.ts";
import type { Entry } from "../../../core/log/entry.ts";
import type { PeerFilter } from "../../../core/peer/api.ts";
import { outcomeOf, parseExactly } from "../../../core/peer/rpc.ts";
import { describeEntry } from "../../../core/peer/wal.ts";
import { peers } from "../../../crds/schemas/peer.ts";
import { isRetryable } from "../../sdk/errors.ts";
import type { PeerOptions, Tutti } from "../../sdk/index.ts";
import { withKube } from "../kube.ts";
import { age, type OutputOptions, outputOption, plain, print, table } from "../output.ts";
import { joinCluster } from "../peer/join.ts";
import { describeMachine } from "../peer/machine.ts";
import { registerTokens } from "../peer/tokens.ts";
import { withTutti } from "../tutti.ts";

interface RunOptions {
  join?: string;
  module?: string;
  credentialFile?: string;
}

export function register(program: Command): void {
  const peer = program.command("peer").description("find, call, watch and run Peers");
  peer
    .command("ls")
    .description("list Peers")
    .option("--role <role>", "only those of this role")
    .option("--capability <word>", "only those with this capability")
    .option("--expertise <word>", "only those with this expertise")
    .option("--online", "only those that are online")
    .addOption(outputOption())
    .action(list);
  peer
    .command("call")
    .description("call a peer's method, and print the result as JSON")
    .argument("<peer>", "its name or UUID")
    .argument("<method>", "such as Calculator.add")
    .argument("[params]", "a JSON array or object")
    .option("--timeout <duration>", "how long to wait", "30s")
    .action(function (this: Command, name: string, method: string, params?: string) {
      return call(this, name, method, params);
    });
  peer
    .command("print")
    .description("print the calls and results in a Peer's write-ahead log")
    .argument("<name>", "the Peer")
    .option("-f, --follow", "go on to print new ones as they come")
    .action(printCalls);
  peer
    .command("run")
    .description("be a Peer until stopped. It serves `system`, which describes this machine")
    .argument("[name]", "default: $TUTTI_PEER, or this host's name")
    .option("--join <token>", "join from outside the cluster, through $TUTTI_GATEWAY and $TUTTI_CA")
    .option(
      "--credential-file <file>",
      "where a joined peer keeps its credential (default: under ~/.local/state/tutti)",
    )
    .option("--module <file>", "also serve the `methods` and `callbacks` that this module exports")
    .action(run);
  registerTokens(peer);
}

async function list({ output, ...filter }: PeerFilter & OutputOptions, command: Command): Promise<void> {
  const found = await withTutti(command, (tutti) => tutti.peers.find(filter));
  const rows = found.map(({ name, online, role, capabilities, since }) => [
    name,
    online ? "Online" : "Offline",
    since && age(since),
    role,
    capabilities.join(","),
  ]);
  print(found, { output }, () => table(["NAME", "PHASE", "FOR", "ROLE", "CAPABILITIES"], rows));
}

async function call(command: Command, name: string, method: string, text: string | undefined): Promise<void> {
  const message = { jsonrpc: "2.0", id: 1, method, params: text === undefined ? undefined : paramsOf(text) };
  const reply = await withTutti(command, (tutti) => tutti.peers.send(name, message, command.opts()));
  const { result, error } = outcomeOf(parseExactly(reply) as object);
  if (error) throw new Error(plain(`${error.message} (${error.code})`));
  console.log(JSON.stringify(result, null, 2));
}

function paramsOf(text: string): unknown {
  try {
    return parseExactly(text);
  } catch (error) {
    throw new Error(`params must be JSON, such as '[2, 3]': ${messageOf(error)}`);
  }
}

async function printCalls(name: string, { follow }: { follow?: boolean }, command: Command): Promise<void> {
  await withTutti(command, async (tutti) => {
    const peer = await withKube(command, (kube) => kube.get(peers, { namespace: tutti.namespace, name }));
    if (!peer) throw new Error(`there is no Peer ${name} in the namespace ${tutti.namespace}`);
    if (!peer.spec.wal) throw new Error(`${name} keeps no record of its calls: set its spec.wal`);
    const log = tutti.log(peer.spec.wal);
    for await (const entry of follow ? log.follow() : log.entries()) {
      const line = concerns(entry, name) && describeEntry(entry);
      if (line) console.log(plain(line));
    }
  });
}

/** Several peers may share a Log. */
function concerns({ data }: Entry, name: string): boolean {
  return typeof data === "object" && data !== null && "peer" in data && data.peer === name;
}

async function run(
  given: string | undefined,
  { join, module, credentialFile }: RunOptions,
  command: Command,
): Promise<void> {
  const name = given ?? process.env.TUTTI_PEER ?? hostname();
  const exported: PeerOptions = module ? await import(pathToFileURL(resolve(module)).href) : {};
  if (!join) return withTutti(command, (tutti) => serve(tutti, name, exported));
  const joined = await joinCluster({ token: join, name, credentialFile, system: await describeMachine() });
  await using tutti = joined.tutti;
  await serve(tutti, joined.name, exported);
}

async function serve(
  tutti: Tutti,
  name: string,
  { methods, callbacks, replayFromStart }: PeerOptions,
): Promise<void> {
  const peer = tutti.peers.prepare({
    name,
    callbacks,
    replayFromStart,
    methods: { system: describeMachine, ...methods },
  });
  peer.on("assignment", ({ role, generation }) =>
    console.log(`${name} is online${role ? ` as ${role}` : ""} (generation ${generation})`),
  );
  peer.on("offline", (reason) => {
    // A refusal for good ends the command, which prints it then.
    if (isRetryable(reason)) console.error(`${name} is offline: ${plain(reason.message)}`);
  });
  process.once("SIGINT", () => void peer.close());
  await peer.start();
  await peer.ended;
}
