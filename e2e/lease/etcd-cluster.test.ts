import { setTimeout as sleep } from "node:timers/promises";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { startEtcd } from "../../sandbox/etcd.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { violations } from "./history.ts";
import { LeaseTerms } from "./stores.ts";

const extraArgs = ["--heartbeat-interval=50", "--election-timeout=500"];
const etcd = await startEtcd({ dir: scratchDir(), size: 3, extraArgs });
const catalog = new LeaseTerms();
const replicas = [0, 1, 2].map((first) =>
  catalog.replica([...etcd.urls.slice(first), ...etcd.urls.slice(0, first)]),
);
const TTL_MS = 2000;

async function contend({ store, lease, holder, history, signal }) {
  const caller = { user: holder, isAdmin: async () => false };
  while (!signal.aborted) {
    try {
      const askedAt = performance.now();
      const { grants, startedAt } = await store.acquire(
        [lease],
        { holder, owner: holder },
        { waitMs: 60_000, signal },
      );
      const [{ token }] = grants;
      const from = performance.now();
      await sleep(10);
      const until = Math.min(performance.now(), startedAt + TTL_MS);
      if (from < until) history.push({ holder, token, askedAt, from, until });
      await store.release(lease, token, caller);
    } catch (error) {
      if (!signal.aborted && !["Unavailable", "GrantGone"].includes(error.reason)) throw error;
    }
  }
}

test("a mutex and a semaphore stay sound while the leader is killed, and then the next one frozen", async () => {
  const stop = new AbortController();
  const races = [1, 3].map((capacity) => {
    const lease = catalog.set(`seats-${capacity}`, { capacity, ttlSeconds: TTL_MS / 1000 });
    const history = [];
    const contenders = Array.from({ length: 6 }, (_, index) =>
      contend({ store: replicas[index % 3], lease, holder: `c${index}`, history, signal: stop.signal }),
    );
    return { capacity, history, contenders };
  });
  const everyoneIsServedAgain = () => {
    const since = performance.now();
    const served = ({ history }) =>
      new Set(history.filter(({ from }) => from > since).map(({ holder }) => holder));
    return eventually(() => races.every((race) => served(race).size === 6));
  };

  await everyoneIsServedAgain();
  const killed = await etcd.leader();
  await killed.kill();
  await everyoneIsServedAgain();
  await killed.start();
  const frozen = await etcd.leader();
  frozen.pause();
  await everyoneIsServedAgain();
  frozen.resume();
  await everyoneIsServedAgain();

  stop.abort();
  await Promise.all(races.flatMap(({ contenders }) => contenders));
  for (const { history, capacity } of races) assert.equal(violations(history, capacity), []);
});

test.run();
