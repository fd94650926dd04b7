import { connect } from "../../client/sdk/index.ts";
import { formatDuration } from "../../core/lib/duration.ts";
import { messageOf } from "../../core/lib/errors.ts";
import type { Server } from "../../sandbox/process/server.ts";
import { ownSandbox } from "../support/cluster.ts";
import { until } from "../support/eventually.ts";
import { appendLoad } from "./appends.ts";
import { callLoad } from "./calls.ts";
import { injectFaults } from "./faults.ts";
import { gangLoad } from "./gangs.ts";
import { byQuarter, heapGrowth, heapSamples, PROBED_OPERATOR } from "./heap.ts";
import { lockLoad } from "./locks.ts";
import { Network } from "./network.ts";
import { settle } from "./settle.ts";
import { voteLoad } from "./votes.ts";

export interface ChaosOptions {
  seed: number;
  minutes: number;
  dir: string;
  /** This process is in a new network namespace, where it may drop packets. */
  isolated: boolean;
  /** No faults, so that the operators live long enough for a leak to show. */
  churn: boolean;
}

const LOADS = [gangLoad, appendLoad, lockLoad, callLoad, voteLoad];
const SERVERS = ["operator-0", "operator-1", "nats-0", "nats-1", "nats-2", "etcd-0", "etcd-1", "etcd-2"];
const SETTLE_MS = 60_000;
// Short, so that a fault of a few seconds outlasts them.
const SETTINGS = {
  leaderElection: { leaseSeconds: 4 },
  gpuJobs: { notReadySeconds: 0, unreachableSeconds: 2 },
};

/** Runs a mixed load under faults, prints what happens, and returns what went wrong. */
export async function runChaos({ seed, minutes, dir, isolated, churn }: ChaosOptions): Promise<string[]> {
  await using resources = new AsyncDisposableStack();
  const network = isolated ? await Network.create(SERVERS) : undefined;
  const groupOf = (name: string): number | undefined => network?.groupOf(name);
  const sandbox = await ownSandbox({
    dir,
    replicas: 2,
    backends: 3,
    settings: SETTINGS,
    groupOf,
    ...(churn && { entry: PROBED_OPERATOR }),
  });
  resources.defer(sandbox.stop);
  const crashes: string[] = [];
  for (const server of sandbox.servers) server.onCrash = (error) => crashes.push(messageOf(error));

  const [ns, pool] = await Promise.all([
    sandbox.namespace(),
    sandbox.nodes("gb200:8,h100:1", { rackSize: 4 }),
  ]);
  const { TUTTI_TOKEN: token, TUTTI_CA: ca } = sandbox.env;
  const clients = await Promise.all(
    sandbox.gatewayUrls.map((gateway) => connect({ gateway, token, ca, namespace: ns.name })),
  );
  for (const client of clients) resources.use(client);
  const ended = new AbortController();
  resources.defer(() => ended.abort());
  const loads = await Promise.all(
    LOADS.map((prepare) => prepare({ seed, sandbox, ns, pool, clients, ended: ended.signal })),
  );

  const counts = (): [string, number][] => loads.flatMap((load) => Object.entries(load.counts()));
  const summary = (): string =>
    counts()
      .map(([what, count]) => `${count} ${what}`)
      .join(", ");
  const enough = new AbortController();
  resources.defer(() => enough.abort());
  const working = Promise.all(loads.map((load) => load.run(enough.signal)));
  // A load that does nothing would pass every check.
  await until(
    "every load to get going",
    () => counts().every(([, count]) => count > 0) || Promise.reject(new Error(summary())),
  );

  const healed = performance.now() + minutes * 60_000;
  setTimeout(() => enough.abort(), minutes * 60_000);
  const faults = churn
    ? 0
    : await injectFaults({ sandbox, pool, network }, { seed, signal: enough.signal, say });
  await working;
  const unsettled = await settle(
    loads.map((load) => load.unsettled),
    healed,
    SETTLE_MS,
  );
  if (unsettled.length === 0)
    say(`settled ${formatDuration(performance.now() - healed)} after the last fault`);
  else console.log(await ns.describe());

  const violations = await Promise.all(
    loads.map((load) => load.violations().catch((error) => [messageOf(error)])),
  );
  say(`${faults} faults, ${summary()}`);
  const leaks = churn ? sandbox.tutti.operators.flatMap(({ server }) => judgeHeap(server)) : [];
  return [...crashes, ...unsettled, ...violations.flat(), ...leaks];
}

function judgeHeap({ name, logFile }: Server): string[] {
  const samples = heapSamples(logFile);
  say(
    `${name} kept, in each quarter of the run: ${byQuarter(samples)
      .map((mib) => mib.toFixed(1))
      .join(", ")} MiB`,
  );
  return heapGrowth(samples).map((problem) => `${name}: ${problem}`);
}

function say(line: string): void {
  console.log(`${new Date().toISOString().slice(11, 23)}  ${line}`);
}
