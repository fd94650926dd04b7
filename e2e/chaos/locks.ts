import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import type { Tutti } from "../../client/sdk/index.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { logs } from "../../crds/schemas/log.ts";
import { type Tenure, violations } from "../lease/history.ts";
import { staleFences } from "./log-checks.ts";
import { SeededRandom } from "./random.ts";
import { CALL_TIMEOUT_MS, type Workload, type WorkloadContext } from "./workload.ts";

const MUTEX = "mutex";
const CAPACITIES = { [MUTEX]: 1, semaphore: 2 };
const CONTENDERS = 3;
const TTL_MS = 2000;
const FENCED_LOG = "fenced";

/** Contenders for a mutex and a semaphore. The mutex's holders write to a Log, also after they have lost it. */
export async function lockLoad({ seed, ns, clients }: WorkloadContext): Promise<Workload> {
  const locks = Object.entries(CAPACITIES).map(([name, capacity]) => ({
    name,
    capacity,
    history: [] as Tenure[],
  }));
  for (const { name, capacity } of locks)
    await ns.create(leases, { metadata: { name }, spec: { capacity, ttl: `${TTL_MS}ms` } });
  await ns.create(logs, { metadata: { name: FENCED_LOG } });
  await ns.waitFor(logs, FENCED_LOG, ({ status }) => status.verifierKey);
  let fencedWrites = 0;

  async function hold(
    { name, history }: (typeof locks)[number],
    client: Tutti,
    holder: string,
    forMs: number,
  ): Promise<string> {
    const askedAt = performance.now();
    await using grant = await client.leases.acquire(name, {
      holder,
      wait: "2s",
      signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
    });
    const from = performance.now();
    const tenure = { holder, token: grant.token, askedAt, from, until: from };
    if (grant.remainingMs() > 0) history.push(tenure);
    // To the last moment at which the holder may believe in its grant, well after its signal has told it to stop.
    for (let now = from; now < from + forMs && grant.remainingMs() > 0; now = performance.now()) {
      tenure.until = now;
      await pause(10);
    }
    return grant.token;
  }

  async function contend(lock: (typeof locks)[number], holder: string, signal: AbortSignal): Promise<void> {
    const random = new SeededRandom(seed, holder);
    while (!signal.aborted) {
      const forMs = random.oneIn(25) ? 1.5 * TTL_MS : random.between(20, 150);
      const token = await hold(lock, random.pick(clients), holder, forMs).catch(() => undefined);
      await pause(random.between(0, 150), signal);
      if (token === undefined || lock.name !== MUTEX) continue;
      // By now the next holder may have written, and then this must be refused.
      const options = {
        fence: { lease: MUTEX, token },
        retryMs: 0,
        signal: AbortSignal.timeout(CALL_TIMEOUT_MS),
      };
      const log = random.pick(clients).log(FENCED_LOG);
      log.append({ type: "write", data: token }, options).then(
        () => fencedWrites++,
        () => {},
      );
    }
  }

  return {
    run: (signal) =>
      Promise.all(
        locks.flatMap((lock) =>
          Array.from({ length: CONTENDERS }, (_, index) => contend(lock, `${lock.name}-${index}`, signal)),
        ),
      ),
    async unsettled() {
      const busy = (await ns.list(leases)).filter(
        ({ status }) => (status.holders?.length ?? 0) > 0 || status.waiting,
      );
      if (busy.length > 0)
        return busy.map(
          ({ metadata, status }) => `Lease ${metadata.name} is not free: ${JSON.stringify(status.holders)}`,
        );
      for (const lock of locks) for (const client of clients) await hold(lock, client, "latecomer", 0);
      return [];
    },
    async violations() {
      const entries = await Array.fromAsync(clients[0]?.log(FENCED_LOG).entries() ?? []);
      const found = locks.flatMap(({ name, capacity, history }) =>
        violations(history, capacity).map((what) => `${name}: ${what}`),
      );
      return [...found, ...staleFences(entries.map(({ data }) => z.string().parse(data)))];
    },
    counts: () => ({
      ...Object.fromEntries(locks.map(({ name, history }) => [`${name} grants`, history.length])),
      "fenced appends": fencedWrites,
    }),
  };
}
