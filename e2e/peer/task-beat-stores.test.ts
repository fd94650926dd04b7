import { test } from "uvu";
import * as assert from "uvu/assert";
import { Presences } from "../../backends/etcd/peer/presence.ts";
import { connectEtcd } from "../../backends/etcd/settings.ts";
import { TaskStore } from "../../backends/etcd/task/store.ts";
import { BeatRelay } from "../../backends/jetstream/beat/relay.ts";
import { Nats } from "../../backends/jetstream/connection.ts";
import { publishBeats } from "../../controllers/beat/publisher.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { announcement } from "../../core/task/api.ts";
import { claim } from "../../core/task/task.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { startNats } from "../../sandbox/nats.ts";
import { Tasks } from "../../services/task/tasks.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const [server, members] = await Promise.all([
  startNats({ dir: scratchDir() }),
  startEtcd({ dir: scratchDir() }),
]);
const etcd = connectEtcd({ urls: members.urls });
const forever = new AbortController().signal;
const replicas = [0, 1].map(() => new Tasks(new TaskStore(etcd, forever)));
const worker = (number) => ({ name: `w${number}`, uid: `u${number}`, capabilities: [], instance: "p" });
const announce = (scope, task) =>
  replicas[0].announce(scope, announcement.parse({ title: "Work", ...task }), "pm");

// Two peers without a connection. One misses its heartbeats while the other tests run.
const presences = new Presences(etcd);
void presences.run(forever);
const beat = (name, ttlSeconds) =>
  presences.heartbeat(
    `team/${name}`,
    { uid: name, online: true, since: new Date().toISOString(), instance: crypto.randomUUID() },
    ttlSeconds,
  );
const beatenAt = performance.now();
await Promise.all([beat("steady", 60), beat("lapsed", 2)]);
const steady = await presences.fetch("team/steady");
const lapsedAfter = eventually(async () => !(await presences.fetch("team/lapsed"))).then(
  () => performance.now() - beatenAt,
);

test("of sixteen who claim a task through two replicas, one wins", async () => {
  const scope = { namespace: "race", uid: "n1" };
  await announce(scope, { id: "one" });
  const claims = Array.from({ length: 16 }, (_, number) =>
    replicas[number % 2].change(scope, "one", claim(worker(number))),
  );
  const outcomes = (await Promise.allSettled(claims)).map(({ reason }) => reason?.problem ?? "won");
  assert.equal(outcomes.sort(), [...Array(15).fill("taken"), "won"]);
  assert.is((await announce(scope, { id: "one" })).state, "claimed");
  assert.match(await failureOf(announce(scope, { id: "one", title: "Other" })), "another task has the id");
  assert.match(await failureOf(replicas[0].get({ ...scope, uid: "made-again" }, "one")), "there is no task");
});

test("waiting workers each get a different task, and a repeated request gets its own again", async () => {
  const scope = { namespace: "waiting", uid: "n2" };
  await eventually(() => replicas.map((tasks) => tasks.list(scope)));
  const next = (number, side = number % 2) =>
    replicas[side].claimNext(scope, { worker: () => worker(number), requestId: "r", signal: forever });
  const waiting = [0, 1, 2, 3, 4, 5].map((number) => next(number));
  await announce(scope, { id: "hard", capabilities: ["cuda"] });
  for (const id of ["a", "b", "c", "d", "e", "f"]) await announce(scope, { id });
  const claimed = await Promise.all(waiting);
  assert.equal(claimed.map(({ id }) => id).sort(), ["a", "b", "c", "d", "e", "f"]);
  await eventually(() => replicas[1].list(scope).filter(({ state }) => state === "claimed").length === 6);
  assert.is((await next(0, 1)).id, claimed[0].id);
});

test("a later namespace takes over tasks, but keeps its own of the same id", async () => {
  const store = new TaskStore(etcd, forever);
  const [old, heir] = ["n3", "n4"].map((uid) => ({ namespace: "restored", uid }));
  for (const id of ["kept", "clash"]) await announce(old, { id, title: "Old" });
  await announce(heir, { id: "clash", title: "New" });
  for (const id of ["kept", "clash"]) await store.move(await store.get(old, id), heir);
  await eventually(() => {
    assert.equal(replicas[0].list(old), []);
    assert.equal(
      replicas[0]
        .list(heir)
        .map(({ id, title }) => `${id} ${title}`)
        .sort(),
      ["clash New", "kept Old"],
    );
  });
});

test("a namespace takes 1,000 unfinished tasks, and refuses the next", async () => {
  const scope = { namespace: "full", uid: "n5" };
  await concurrently(Array.from({ length: 1000 }), 100, async () => void (await announce(scope)));
  await eventually(() => replicas[0].list(scope).length === 1000);
  assert.match(await failureOf(announce(scope)), "limit of 1,000 unfinished tasks");
});

test("the beat's index never goes back: not for a new leader who heard nothing, nor for an old one who wakes", async () => {
  const nats = new Nats({ servers: server.urls });
  const listener = new BeatRelay(nats);
  await eventually(() => nats.connected);
  const heard = [];
  const hearing = (async () => {
    for await (const beats of listener.beats(forever)) heard.push(...beats);
  })();
  hearing.catch(() => {});
  async function lead(beats) {
    const term = new AbortController();
    const deaf = { publishBeat: (beat) => listener.publishBeat(beat) };
    const pulse = publishBeats(
      { etcd, relay: deaf, tempo: { perMinute: 600, barLength: 4 } },
      { signal: term.signal, log: console },
    );
    await eventually(() => heard.length >= beats);
    term.abort();
    await pulse;
  }
  await lead(2);
  await lead(heard.length + 2);
  listener.publishBeat(heard[0]);
  await lead(heard.length + 2);
  const indexes = heard.map(({ beat_index }) => beat_index);
  assert.equal(
    indexes,
    [...new Set(indexes)].sort((a, b) => a - b),
  );
  assert.ok(indexes.at(-1) >= 1200, `${indexes}`);
});

test("a heartbeat writes nothing, a peer that misses its own is gone, and the next one brings it back", async () => {
  await beat("steady", 60);
  assert.equal(await presences.fetch("team/steady"), steady);
  assert.ok((await lapsedAfter) >= 2000);
  await eventually(() => presences.get("team/steady").online && !presences.get("team/lapsed"));
  await beat("lapsed", 60);
  await eventually(() => presences.get("team/lapsed").online);
});

test.run();
