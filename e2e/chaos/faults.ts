import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import { formatDuration } from "../../core/lib/duration.ts";
import { httpGet } from "../../sandbox/process/probe.ts";
import type { Server } from "../../sandbox/process/server.ts";
import type { Sandbox } from "../../sandbox/sandbox.ts";
import type { NodePool } from "../support/pool.ts";
import type { Network } from "./network.ts";
import { SeededRandom } from "./random.ts";

/** Does harm, and says what it did and how to undo it. */
type Fault = (random: SeededRandom) => Promise<{ what: string; heal(): Promise<void> }>;

export interface Victims {
  sandbox: Sandbox;
  pool: NodePool;
  /** Without it, nothing is cut off. */
  network: Network | undefined;
}

export interface FaultOptions {
  seed: number;
  /** No fault begins after this, and those in force are healed. */
  signal: AbortSignal;
  say(line: string): void;
}

const streamLeaders = z.object({
  account_details: z.array(
    z.object({ stream_detail: z.array(z.object({ cluster: z.object({ leader: z.string() }) })) }),
  ),
});

/**
 * Injects faults until the signal aborts, and returns how many once every server is back. The four systems suffer at the
 * same time, but each has one fault at a time, so it keeps the quorum that it needs to go on.
 */
export async function injectFaults(victims: Victims, { seed, signal, say }: FaultOptions): Promise<number> {
  let count = 0;
  async function torment(system: string, faults: Fault[]): Promise<void> {
    const random = new SeededRandom(seed, system);
    for (const fault of random.deal(faults)) {
      await pause(random.between(500, 4000), signal);
      if (signal.aborted) return;
      // The longer ones outlast the leader's lease, a Lease's TTL and NATS' election.
      const lastsMs = random.oneIn(5) ? random.between(8000, 15_000) : random.between(500, 7000);
      const { what, heal } = await fault(random);
      count++;
      say(`${what} for ${formatDuration(lastsMs)}`);
      await pause(lastsMs, signal);
      await heal();
    }
  }
  await Promise.all(
    Object.entries(faultsBySystem(victims)).map(([system, faults]) => torment(system, faults)),
  );
  return count;
}

function faultsBySystem({ sandbox, pool, network }: Victims): Record<string, Fault[]> {
  const { operators, nats, etcd } = sandbox.tutti;
  const leadingOperator = (): Promise<Server> =>
    Promise.any(
      operators.map(async ({ server, probeUrl }) => {
        if (/^tutti_leader 1$/m.test(await httpGet(`${probeUrl}/metrics`))) return server;
        throw new Error(`${server.name} does not lead`);
      }),
    );
  const leadingNats = async (): Promise<Server | undefined> => {
    const report = streamLeaders.parse(JSON.parse(await httpGet(`${nats?.monitorUrls[0]}/jsz?streams=true`)));
    return nats?.servers.find(
      ({ name }) => name === report.account_details[0]?.stream_detail[0]?.cluster.leader,
    );
  };
  const loseNode: Fault = async (random) => {
    const node = random.pick(pool.names);
    await pool.setReady(node, "Unknown");
    return { what: `lose node ${node.slice(pool.prefix.length)}`, heal: () => pool.setReady(node, "True") };
  };
  return {
    operator: serverFaults(
      operators.map(({ server }) => server),
      leadingOperator,
      network,
    ),
    nats: serverFaults(nats?.servers ?? [], leadingNats, network),
    etcd: serverFaults(etcd?.servers ?? [], async () => etcd?.leader(), network),
    kubernetes: [loseNode, loseNode, () => kill(sandbox.controlPlane.apiServer)],
  };
}

async function kill(server: Server): ReturnType<Fault> {
  await server.kill();
  return { what: `kill ${server.name}`, heal: () => server.start() };
}

async function freeze(server: Server): ReturnType<Fault> {
  server.pause();
  return { what: `pause ${server.name}`, heal: async () => server.resume() };
}

function serverFaults(
  servers: Server[],
  leader: () => Promise<Server | undefined>,
  network?: Network,
): Fault[] {
  const harms = [kill, freeze];
  if (network) {
    harms.push(async ({ name }) => {
      await network.cut(name);
      return { what: `cut off ${name}`, heal: () => network.join(name) };
    });
  }
  return harms.map((harm) => async (random) => {
    const anyone = random.pick(servers);
    const chosen = random.oneIn(3) ? undefined : await leader().catch(() => undefined);
    const { what, heal } = await harm(chosen ?? anyone);
    return { what: chosen ? `${what}, the leader,` : what, heal };
  });
}
