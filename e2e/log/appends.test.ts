// The SDK's shared requests, through the Log's own routes to a real NATS.
import { test } from "uvu";
import * as assert from "uvu/assert";
import { GatewayError } from "../../gateway/http/errors.ts";
import { routes, translateLogError } from "../../gateway/log/routes.ts";
import { startNats } from "../../sandbox/nats.ts";
import { loneGateway } from "../gateway/support.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { append, createLog, entriesOf, numbered, replica } from "./support.ts";

const { nats, store } = replica((await startNats({ dir: scratchDir() })).urls);
/** By Log: how many entries each request held. */
const requests = new Map();
let afterStoring = () => {};
const logs = {
  async append({ name }, { entries, fence }) {
    requests.get(name).push(entries.length);
    const refs = await append(store.open({ namespace: "team", name, epoch: "e1" }), entries, fence);
    await afterStoring();
    return refs;
  },
};
const lone = await loneGateway([], {}, (gateway) => gateway.mount(routes, logs, translateLogError));
const tutti = await lone.client("ann");

async function newLog() {
  const address = await createLog(store);
  requests.set(address.name, []);
  return {
    // A new client object each time, as `tutti.log(name).append(…)` makes.
    add: (entries, options) => tutti.log(address.name).append(entries, options),
    sizes: requests.get(address.name),
    stored: () => Array.fromAsync(entriesOf(store.open(address))),
  };
}
const outcomesOf = (calls) =>
  Promise.all(calls.map((call) => call.then(() => "stored").catch((error) => error.code ?? error.message)));
const valuesOf = async ({ stored }) => (await stored()).map(({ data }) => data).sort();

test("concurrent appends to a Log share a request, and each gets its own entries' places", async () => {
  const [log, other] = await Promise.all([newLog(), newLog()]);
  const changing = { type: "n", data: "as it was" };
  const calls = [
    log.add({ type: "n", data: "first", id: "a" }),
    other.add({ type: "n" }),
    log.add(numbered(2)),
    log.add({ type: "n", data: "repeat", id: "a" }),
    log.add(changing),
  ];
  changing.data = "changed";
  const [first, , pair, repeat, last] = await Promise.all(calls);
  const entries = await log.stored();
  assert.equal([log.sizes, other.sizes, repeat], [[5], [1], first]);
  assert.equal(
    [first, ...pair, last],
    entries.map(({ index, hash }) => ({ index, hash })),
  );
  assert.is(entries[3].data, "as it was");
});

test("a bad append fails alone, with the error that it would have had alone", async () => {
  const log = await newLog();
  const tooLarge = log.add([{ type: "n" }, { type: "n", data: "é".repeat(140_000) }]);
  const outcomes = await outcomesOf([
    log.add({ type: "n", data: 1 }),
    tooLarge,
    log.add({ type: "" }),
    log.add({ type: "n", data: 2 }),
    log.add([]),
    log.add({ type: "n", data: 1n }),
    log.add({ type: "n", data: 3 }),
  ]);
  const invalid = "UCXL-400-INVALID_PAYLOAD";
  assert.equal(outcomes.slice(0, 5), ["stored", "UCXL-413-PAYLOAD_TOO_LARGE", invalid, "stored", invalid]);
  assert.match(outcomes[5], "BigInt");
  assert.equal((await tooLarge.catch((error) => error)).details, { field: "entries[1].data" });
  assert.equal(await valuesOf(log), [1, 2, 3]);
});

test("a fence binds only its own append, and a repeat gets its answer beside a stale one", async () => {
  const log = await newLog();
  const under = (token) => ({ fence: { lease: "writer", token } });
  await log.add({ type: "n", data: 1, id: "early" }, under("1"));
  await log.add({ type: "n", data: 2 }, under("2"));
  const outcomes = await outcomesOf([
    log.add({ type: "n", data: "stale" }, under("1")),
    log.add({ type: "n", data: 1, id: "early" }, under("1")),
    log.add({ type: "n", data: 3 }, under("2")),
    log.add({ type: "n", data: 4 }),
  ]);
  assert.equal(outcomes, ["UCXL-409-FENCED", "stored", "stored", "stored"]);
  assert.equal(await valuesOf(log), [1, 2, 3, 4]);
});

test("after a failure of unknown effect, only the append with an id is repeated", async () => {
  const log = await newLog();
  afterStoring = () => {
    afterStoring = () => {};
    throw new GatewayError(504, "no answer");
  };
  const outcomes = await outcomesOf([
    log.add({ type: "n", data: 1, id: "a" }),
    log.add({ type: "n", data: 2 }),
  ]);
  assert.equal(
    [outcomes, log.sizes],
    [
      ["stored", "UCXL-504-GATEWAY_TIMEOUT"],
      [2, 1],
    ],
  );
  assert.equal(await valuesOf(log), [1, 2]);
});

test("a caller who gives up is answered at once, and the others go on", async () => {
  const log = await newLog();
  const [early, late, gate] = [new AbortController(), new AbortController(), Promise.withResolvers()];
  afterStoring = () => gate.promise;
  const [unsent, sent, patient] = [early, late, {}].map(({ signal }, data) =>
    outcomesOf([log.add({ type: "n", data }, { signal })]),
  );
  early.abort(new Error("early"));
  await eventually(() => log.sizes.length === 1);
  late.abort(new Error("late"));
  assert.equal([await unsent, await sent], [["early"], ["late"]]);
  gate.resolve();
  assert.equal([await patient, await valuesOf(log)], [["stored"], [1, 2]]);
});

test("a shared request stays within the limits of one append", async () => {
  const [many, large] = await Promise.all([newLog(), newLog()]);
  await Promise.all(numbered(1001).map((entry) => many.add(entry)));
  await Promise.all([1, 2, 3].map(() => large.add({ type: "n", data: "x".repeat(100_000) })));
  assert.equal(
    [many.sizes.sort(), large.sizes.sort()],
    [
      [1, 1000],
      [1, 2],
    ],
  );
});

test.after(() => Promise.all([tutti.close(), lone.stop(), nats.close()]));
test.run();
