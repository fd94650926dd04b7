import { randomBytes } from "node:crypto";
import { JetStreamApiError } from "@nats-io/jetstream";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { JETSTREAM, Nats } from "../../backends/jetstream/connection.ts";
import { streamName } from "../../backends/jetstream/ucxl/layout.ts";
import { ContentStore } from "../../backends/jetstream/ucxl/store.ts";
import { ContentStream } from "../../backends/jetstream/ucxl/stream.ts";
import { concurrently } from "../../core/lib/concurrently.ts";
import { parseAddress } from "../../core/ucxl/address.ts";
import { translateUcxlError } from "../../gateway/ucxl/replies.ts";
import { routes } from "../../gateway/ucxl/routes.ts";
import { routes as statusRoutes } from "../../gateway/ucxl/status-routes.ts";
import { startNats } from "../../sandbox/nats.ts";
import { loneGateway } from "../gateway/support.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";

const MIB = 2 ** 20;
const cluster = await startNats({ dir: scratchDir(), size: 3 });
const namespaces = new Map();
const namespaceOf = async (name) => ({ metadata: { uid: `first-${name}`, ...namespaces.get(name) } });
const connections = [1, 2].map(() => new Nats({ servers: cluster.urls }));
const [store, otherStore] = connections.map(
  (nats) => new ContentStore({ nats, namespaceOf, quotaBytes: 12 * MIB }),
);
const audited = [];
const audit = { record: async (_namespace, entry) => [{ index: audited.push(entry) - 1 }] };
const lone = await loneGateway([], {}, (gateway) =>
  gateway.mount([...routes, ...statusRoutes], { store, audit }, translateUcxlError),
);
const tutti = await lone.client("ann");
const { contents } = tutti;

const at = (rest) => `ucxl://ann:dev@shop:${rest}`;
const textAt = async (address, options) => `${(await contents.get(address, options)).data}`;
const failure = (promise) =>
  promise.then(
    () => assert.unreachable("it should have failed"),
    (error) => error,
  );
async function ucxi(method, path, body) {
  const { text } = await lone.fetch(`/ucxi/v1/${path}`, {
    method,
    token: "token-of-ann",
    body: body && JSON.stringify(body),
  });
  const { response, error } = JSON.parse(text);
  return response?.data ?? error;
}

test("versions count from 1, keep their labels, and are reached by time", async () => {
  const first = await contents.put(at("cart/api.md"), "one", {
    author: "Zoë 🦊",
    metadata: { Reviewed: "ja" },
  });
  assert.equal([first.address, first.key], [at("cart/^^0/api.md"), at("cart/api.md")]);
  for (const text of ["two", ""]) await contents.put(at("cart/api.md"), text);
  const read = await Promise.all(
    ["*^", "^^", "*~", "~~1", "^^1"].map((time) => textAt(at(`cart/${time}/api.md`))),
  );
  assert.equal(read, ["", "", "one", "two", "two"]);
  const { author, stored_by, metadata, content_type } = await contents.get(first.address);
  assert.equal(
    [author, stored_by, metadata, content_type],
    ["Zoë 🦊", "ann", { reviewed: "ja" }, "text/plain; charset=utf-8"],
  );
  assert.is((await failure(contents.get(at("cart/~~3/api.md")))).code, "UCXL-404-RESOLUTION_FAILED");
});

test("navigation steps from the address's own version", async () => {
  const step = (temporal_segment) =>
    ucxi("POST", "navigate", { address: at("cart/~~1/api.md"), temporal_segment });
  const { content, ...versions } = (await step({ type: "relative", direction: "backward", count: 1 }))
    .navigation_result;
  assert.equal(
    [versions, atob(content.data)],
    [{ current_version: 2, target_version: 1, available_versions: [1, 2, 3] }, "one"],
  );
  assert.equal(
    [(await step("^^2")).code, (await step("soon")).code],
    ["UCXL-422-NAVIGATION_FAILED", "UCXL-400-TEMPORAL_INVALID"],
  );
});

test("patterns find the newest first, and one namespace never sees another's", async () => {
  await contents.put("ucxl://bob:dev@shop:cart/api.md", "bob's");
  await contents.put("ucxl://bob:dev.ops@shop:cart", "bare");
  const found = async (pattern, from = contents) =>
    (await from.discover(pattern)).results.map(({ address }) => address.raw);
  // Any of the three NATS servers may answer a pattern, and one can be a moment behind.
  await eventually(async () => {
    assert.equal(await found("ucxl://*:dev@shop:c*/*.md"), [
      "ucxl://bob:dev@shop:cart/api.md",
      at("cart/api.md"),
    ]);
    assert.equal(await found("ucxl://any:dev.ops@any:any"), ["ucxl://bob:dev.ops@shop:cart"]);
    assert.is(await textAt("ucxl://any:any@shop:cart/api.md"), "bob's");
    assert.is(await textAt("ucxl://any:any@shop:cart"), "bare");
  });
  const elsewhere = tutti.inNamespace("elsewhere").contents;
  assert.equal(await found("ucxl://*:*@*:*", elsewhere), []);
  assert.is((await failure(elsewhere.get(at("cart/api.md")))).status, 404);
});

test("JSON inherits from its parents, the nearest winning", async () => {
  assert.match(
    (await failure(contents.get("ucxl://tutti:any@a:logs/b", { inherit: 1 }))).message,
    "inherit nothing",
  );
  const json = (path, value) =>
    contents.put(at(`config${path}`), JSON.stringify(value), { contentType: "application/json" });
  await Promise.all([
    json("", { lr: 1, model: { layers: 2, dtype: "bf16" } }),
    json("/a/b", { model: { dtype: "fp8" } }),
    contents.put(at("config/a"), "notes"),
  ]);
  const { data, sources } = await contents.get(at("config/a/b/c"), { inherit: 3 });
  assert.equal(
    [JSON.parse(data), sources],
    [{ lr: 1, model: { layers: 2, dtype: "fp8" } }, [at("config/^^0/a/b"), at("config/^^0")]],
  );
  assert.is(await textAt(at("config/a/b"), { inherit: 1 }), '{"model":{"dtype":"fp8"}}');
  assert.is((await failure(contents.get(at("config/a"), { inherit: 1 }))).status, 422);
});

test("an announcement and a deletion are audited, and a later reader is pointed there", async () => {
  const announce = (data) => ucxi("POST", "announce", { address: at("news"), content: { data } });
  assert.is((await announce("not base64!")).code, "UCXL-400-INVALID_PAYLOAD");
  assert.ok((await announce(btoa("hear ye"))).announced);
  await contents.delete(at("news"));
  assert.equal(
    audited.map(({ type, data }) => [type, data.address, data.by]),
    [
      ["content_announced", at("news/^^0"), "ann"],
      ["content_deleted", at("news"), "ann"],
    ],
  );
  assert.is((await failure(contents.get(at("news")))).trace, "ucxl://tutti:any@default:logs/tutti-audit/1");
  assert.is((await contents.put(at("news"), "again")).content.version, 1);
});

test("a write needs one exact address, and says which field is at fault", async () => {
  const cases = {
    "ucxl://a:b@c:d*": "task",
    "ucxl://tutti:any@c:d": "agent",
    "ucxl://a:b@c:d/~~1": "temporal_segment",
    "a:b@c:d": "scheme",
  };
  for (const [address, field] of Object.entries(cases)) {
    assert.is((await failure(contents.put(address, "x"))).details.field, field);
    assert.is((await failure(contents.delete(address))).details.field, field);
  }
});

test("8 MiB comes back whole; more, or more than the quota, is refused", async () => {
  const large = tutti.inNamespace("large").contents;
  const data = randomBytes(8 * MIB);
  await large.put(at("weights"), data);
  assert.ok((await large.get(at("weights"))).data.equals(data));
  assert.is((await failure(large.put(at("weights"), Buffer.alloc(8 * MIB + 1)))).status, 413);
  assert.is((await failure(large.put(at("weights"), data))).code, "UCXL-422-QUOTA_EXCEEDED");
  assert.match((await failure(large.put(at("a"), "", { author: "x".repeat(4097) }))).message, "4 KiB");
});

test("discovery stops at 1,000 results, and says so", async () => {
  const labels = {
    content_type: "text/plain",
    author: "a",
    stored_by: "a",
    metadata: {},
    data: Buffer.alloc(0),
  };
  await store.put("many", parseAddress(at("first")), labels);
  const stream = await store.stream("many");
  await concurrently([...Array(1000).keys()], 32, (index) =>
    stream.put(parseAddress(at(`${index}`)), labels),
  );
  await eventually(async () => {
    const { results, truncated } = await tutti.inNamespace("many").contents.discover("ucxl://*:*@*:*");
    assert.equal([results.length, truncated], [1000, true]);
  });
});

test("a namespace made again sees the old one's content only once adopted, and can discard it", async () => {
  const reborn = tutti.inNamespace("reborn").contents;
  await reborn.put(at("old"), "kept");
  namespaces.set("reborn", { uid: "second" });
  assert.is((await failure(reborn.get(at("old")))).code, "UCXL-409-NOT_ADOPTED");
  namespaces.set("reborn", { uid: "second", annotations: { "tutti.dev/adopt": "true" } });
  assert.is(`${(await reborn.get(at("old"))).data}`, "kept");
  namespaces.set("reborn", { uid: "third", annotations: { "tutti.dev/discard-contents": "second" } });
  assert.is((await failure(reborn.get(at("old")))).status, 404);
});

test("a deposed leader that refuses a stored version, and then cannot find it, doubles nothing", async () => {
  const lies = ["refuse", "deny"];
  const deposed = {
    async persist(work) {
      const answer = await connections[0].persist(work);
      if (lies[0] === "refuse" && answer?.seq && !answer.subject && lies.shift())
        throw new JetStreamApiError({
          code: 400,
          err_code: JETSTREAM.wrongLastSequence,
          description: "stale",
        });
      return lies[0] === "deny" && answer?.subject.endsWith(".v1") && lies.shift() ? null : answer;
    },
  };
  const labels = { content_type: "text/plain", author: "a", stored_by: "a", metadata: {} };
  await new ContentStream(deposed, "default").put(parseAddress(at("deposed")), {
    ...labels,
    data: Buffer.from("once"),
  });
  assert.equal([lies, (await contents.get(at("deposed"))).version], [[], 1]);
});

test("writers on two replicas each get a version of their own, while the stream loses its leader", async () => {
  const { replicas } = await eventually(async () => {
    const status = await ucxi("GET", "status");
    return status.status === "healthy" && status;
  });
  const address = parseAddress(at("race"));
  const acknowledged = new Map();
  let attempts = 0;
  const write = async (writer) => {
    while (acknowledged.size < 30) {
      const text = `${attempts++}`;
      const labels = { content_type: "text/plain", author: "a", stored_by: "a", metadata: {} };
      const stored = await writer
        .put("default", address, { ...labels, data: Buffer.from(text) })
        .catch(() => undefined);
      if (stored) acknowledged.set(text, stored.version);
      if (text === "10") void cluster.servers.find(({ name }) => name === replicas[0].name).kill();
    }
  };
  await Promise.all([store, otherStore, store, otherStore].map(write));
  const { version } = await contents.get(at("race"));
  const texts = await Promise.all(
    Array.from({ length: version }, (_, index) => textAt(at(`race/^^${index}`))),
  );
  assert.is(new Set(texts).size, version);
  for (const [text, stored] of acknowledged) assert.is(texts[stored - 1], text);
  await eventually(async () => assert.is((await ucxi("GET", "status")).status, "degraded"));
});

test("a stream of a newer format is refused by name", async () => {
  const metadata = { "tutti.dev/format": "2" };
  await connections[0].persist(({ manager }) => manager.streams.update(streamName("default"), { metadata }));
  for (const call of [() => contents.get(at("cart/a")), () => contents.put(at("cart/a"), "x")])
    await eventually(async () => assert.match((await failure(call())).message, /format 2.*upgrade Tutti/));
});

test.after(() => Promise.all([lone.stop(), ...connections.map((nats) => nats.close())]));
test.run();
