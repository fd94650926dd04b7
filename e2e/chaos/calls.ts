import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import { connect, RPC, RpcError, type Tutti } from "../../client/sdk/index.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { logs } from "../../crds/schemas/log.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { type Call, callViolations } from "./call-checks.ts";
import { SeededRandom } from "./random.ts";
import { CALL_TIMEOUT_MS, type Workload, type WorkloadContext } from "./workload.ts";

const WAL = "wal";
const DID_NOT_RUN: number[] = [RPC.offline, RPC.busy, RPC.logFailed];
const loggedCall = z.object({ params: z.tuple([z.string()]) });

/** A peer with a write-ahead log on each replica, called through both. */
export async function callLoad({ seed, sandbox, ns, clients, ended }: WorkloadContext): Promise<Workload> {
  await ns.create(logs, { metadata: { name: WAL }, spec: { redact: false } });
  await ns.waitFor(logs, WAL, ({ status }) => status.verifierKey);
  const account = await ns.serviceAccount([], "echo");
  const calls: Call[] = [];
  const runs: string[] = [];
  const failures: string[] = [];

  async function echo([key]: [string]): Promise<string> {
    runs.push(key);
    await pause(20);
    return key;
  }

  async function startPeer(gateway: string, replica: number): Promise<string> {
    const name = `echo-${replica}`;
    await ns.create(peers, { metadata: { name }, spec: { serviceAccountName: account.name, wal: WAL } });
    const client = await connect({
      gateway,
      token: account.token,
      ca: sandbox.env.TUTTI_CA,
      namespace: ns.name,
    });
    const peer = await client.peers.serve({ name, methods: { echo } });
    peer.ended.catch((error) => ended.aborted || failures.push(`${name} gave up: ${messageOf(error)}`));
    ended.addEventListener("abort", () => Promise.allSettled([peer.close(), client.close()]));
    return name;
  }
  const names = await Promise.all(sandbox.gatewayUrls.map(startPeer));

  /** Returns what went wrong, if anything. */
  async function call(client: Tutti, peer: string): Promise<string[]> {
    const record: Call = { key: `${calls.length}`, told: "nothing" };
    calls.push(record);
    try {
      const options = { timeout: "2s", signal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
      record.told = { echo: await client.peers.call(peer, "echo", [record.key], options) };
      return [];
    } catch (error) {
      if (error instanceof RpcError && DID_NOT_RUN.includes(error.code)) record.told = "did not run";
      return [`${peer} cannot be called: ${messageOf(error)}`];
    }
  }

  async function keepCalling(peer: string, signal: AbortSignal): Promise<void> {
    const random = new SeededRandom(seed, peer);
    while (!signal.aborted)
      await Promise.all([call(random.pick(clients), peer), pause(random.between(50, 250), signal)]);
  }

  return {
    run: (signal) => Promise.all(names.map((name) => keepCalling(name, signal))),
    unsettled: async () =>
      (await Promise.all(clients.flatMap((client) => names.map((name) => call(client, name))))).flat(),
    async violations() {
      const entries = await Array.fromAsync(clients[0]?.log(WAL).entries({ type: "call" }) ?? []);
      const logged = entries.map(({ data }) => loggedCall.parse(data).params[0]);
      return [...failures, ...callViolations(calls, runs, logged)];
    },
    counts: () => ({ "calls answered": calls.filter(({ told }) => typeof told === "object").length }),
  };
}
