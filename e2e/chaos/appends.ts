import { z } from "zod";
import { pause } from "../../backends/clock/pause.ts";
import type { EntryRef, LogClient } from "../../client/sdk/index.ts";
import { messageOf } from "../../core/lib/errors.ts";
import { logs } from "../../crds/schemas/log.ts";
import { type Append, followerViolations, logViolations } from "./log-checks.ts";
import { SeededRandom } from "./random.ts";
import { CALL_TIMEOUT_MS, type Workload, type WorkloadContext } from "./workload.ts";

const LOG = "journal";
const WRITERS = 4;

/** Writers that share one Log across the replicas, and a follower on each replica. */
export async function appendLoad({ seed, ns, clients, ended }: WorkloadContext): Promise<Workload> {
  await ns.create(logs, { metadata: { name: LOG } });
  const { verifierKey = "" } = (await ns.waitFor(logs, LOG, ({ status }) => status.verifierKey)).status;
  const replicas = clients.map((client) => client.log(LOG));
  const appends: Append[] = [];
  const failures: string[] = [];
  const followers = replicas.map((log) => {
    const followed: EntryRef[] = [];
    const follow = async (): Promise<void> => {
      for await (const { index, hash } of log.follow({ signal: ended })) followed.push({ index, hash });
    };
    follow().catch((error) => failures.push(`a follower gave up: ${messageOf(error)}`));
    return followed;
  });

  /** With ids, a call of unknown fate is repeated on any replica. Without, it is left at that. */
  async function write(random: SeededRandom, signal: AbortSignal): Promise<void> {
    const keys = Array.from({ length: random.pick([1, 1, 5]) }, (_, offset) => `${appends.length}.${offset}`);
    const append: Append = { keys, askedAt: performance.now() };
    appends.push(append);
    const hasIds = !random.oneIn(4);
    const entries = keys.map((key) => ({ type: "note", data: key, id: hasIds ? key : undefined }));
    do {
      const options = { retryMs: 0, signal: AbortSignal.timeout(CALL_TIMEOUT_MS) };
      const refs = await random
        .pick(replicas)
        .append(entries, options)
        .catch(() => undefined);
      if (refs) append.ack = { at: performance.now(), refs };
      await pause(random.between(10, 90), signal);
    } while (!append.ack && hasIds && !signal.aborted);
  }

  async function problemsAt(log: LogClient, replica: number): Promise<string[]> {
    const probe: Append = { keys: [`${appends.length}.0`], askedAt: performance.now() };
    appends.push(probe);
    const signal = AbortSignal.timeout(CALL_TIMEOUT_MS);
    const seen = followers[replica]?.length ?? 0;
    const { total } = await log.read({ end: 0, signal });
    const refs = await log.append([{ type: "note", data: probe.keys[0] }], { retryMs: 0, signal });
    probe.ack = { at: performance.now(), refs };
    return seen + replicas.length >= total
      ? []
      : [`the follower on replica ${replica} has ${seen} of ${total} entries`];
  }

  return {
    run: (signal) =>
      Promise.all(
        Array.from({ length: WRITERS }, async (_, writer) => {
          const random = new SeededRandom(seed, `writer-${writer}`);
          while (!signal.aborted) await write(random, signal);
        }),
      ),
    async unsettled() {
      const unready = (await ns.list(logs)).flatMap(({ metadata, status }) => {
        const ready = status.conditions.find(({ type }) => type === "Ready");
        return ready?.status === "True" ? [] : [`Log ${metadata.name} is not Ready: ${ready?.message}`];
      });
      return [...unready, ...(await Promise.all(replicas.map(problemsAt))).flat()];
    },
    async violations() {
      for (const log of replicas) {
        const followed = followers.map((entries) => [...entries]);
        const entries = await Array.fromAsync(log.entries());
        const stored = entries.map(({ index, hash, data }) => ({ index, hash, key: z.string().parse(data) }));
        failures.push(
          ...logViolations(appends, stored),
          ...followed.flatMap((each) => followerViolations(each, stored)),
        );
        await log
          .verify({ verifierKey })
          .catch((error) => failures.push(`the Log does not verify: ${messageOf(error)}`));
      }
      return [...new Set(failures)];
    },
    counts: () => ({ "appends acknowledged": appends.filter(({ ack }) => ack).length }),
  };
}
