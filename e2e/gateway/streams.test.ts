import { once } from "node:events";
import { connect } from "node:tls";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { aborted } from "../../backends/clock/pause.ts";
import { openWebSocket } from "../../client/sdk/websocket.ts";
import { PROXY_PREFIX } from "../../core/http/api.ts";
import { GatewayError } from "../../gateway/http/errors.ts";
import { Content, EventStream, Upgrade } from "../../gateway/http/replies.ts";
import { defineRoute } from "../../gateway/http/route.ts";
import { LOOPBACK } from "../../sandbox/process/ports.ts";
import { eventually, until } from "../support/eventually.ts";
import { loneGateway } from "./support.ts";

const MIB = "x".repeat(2 ** 20);
const access = { verb: "get", resource: "things" };
const route = (id, handle, more) =>
  defineRoute({ id, method: "GET", path: `/${id}`, summary: id, access, handle, ...more });
const events = (id, source) => route(id, (call) => new EventStream(source(call)));
const seen = { pulled: 0, ended: 0, cutOff: false };

const routes = [
  events("story", async function* () {
    yield { id: 1, data: "two\nlines\r\n\ndata: é" };
    yield [{ id: "2\nevent: forged", event: "note", data: "" }];
    throw new GatewayError(409, "the end", { code: "OVER" });
  }),
  events("quiet", async function* (call) {
    yield { data: "hello" };
    await aborted(call.signal);
  }),
  events("endless", async function* () {
    try {
      for (; ; seen.pulled++) yield { data: MIB };
    } finally {
      seen.ended++;
    }
  }),
  route("wait", (call) => aborted(call.linger()).then(() => Promise.reject(new Error("gave up")))),
  route("large", () => new Content(MIB.repeat(24), "text/plain")),
  route(
    "echo",
    () =>
      new Upgrade(async (channel) => {
        await channel.send("first");
        channel.onMessage((message) => void channel.send(message.toString()));
        await channel.closed;
      }),
    { limits: { bytes: 100 } },
  ),
  route(
    "firehose",
    () =>
      new Upgrade(async (channel) => {
        for (let sent = 0; sent < 100; sent++) void channel.send(MIB);
        await channel.closed;
        seen.cutOff = true;
      }),
  ),
];
const lone = await loneGateway(routes);
const get = (path) => ({ method: "GET", path });
const gauge = async (name) =>
  (await lone.registry.getSingleMetric(`tutti_gateway_${name}`).get()).values[0].value;
const isIdle = () =>
  eventually(async () => assert.equal([await gauge("open_streams"), await gauge("buffered_bytes")], [0, 0]));

async function readAll(stream, into = []) {
  for await (const batch of stream) into.push(...batch);
}

const ask = (path, user) =>
  `GET ${path} HTTP/1.1\r\nHost: gateway\r\nAuthorization: Bearer token-of-${user}\r\n\r\n`;

/** A caller that asks, and then reads nothing. */
async function deafCaller(path, user) {
  const socket = connect({ host: LOOPBACK, port: lone.port, ca: lone.ca }).pause();
  await once(socket, "secureConnect");
  socket.write(ask(path, user));
  return socket;
}

/** One of each kind of long call, and how they ended. */
async function openEverything(gateway, user) {
  const { transport } = await gateway.client(user);
  const socket = await openWebSocket(transport, get("/echo"));
  const ends = Promise.all([
    readAll(transport.events(get("/quiet"))).catch((error) => error.status),
    transport.json(z.unknown(), get("/wait")).catch((error) => error.status),
    once(socket, "close").then(([code]) => code),
  ]);
  socket.resume();
  return { ends };
}

test("events keep their text, and a failure arrives as an error after them", async () => {
  const { transport } = await lone.client("ann");
  const received = [];
  const error = await readAll(transport.events(get("/story")), received).catch((error) => error);
  assert.equal(received, [
    { event: "message", id: "1", data: "two\nlines\n\ndata: é" },
    { event: "note", id: "2 event: forged", data: "" },
  ]);
  assert.equal([error.code, error.status, error.message], ["UCXL-409-OVER", 409, "the end"]);
});

test("a WebSocket carries messages both ways, and refuses one over the limit", async () => {
  const { transport } = await lone.client("ann");
  const socket = await openWebSocket(transport, get(`${PROXY_PREFIX}/echo`));
  const received = [];
  socket.on("message", (message) => received.push(`${message}`)).resume();
  await eventually(() => received.length === 1);
  socket.send("second");
  await eventually(() => assert.equal(received, ["first", "second"]));
  socket.send("x".repeat(101));
  assert.is((await once(socket, "close"))[0], 1009);
  await isIdle();
});

test("a WebSocket is refused before the handshake, and a plain call to its route is told so", async () => {
  lone.revoked.add("eve");
  const { transport } = await lone.client("eve");
  assert.is(
    (await openWebSocket(transport, get("/echo")).catch((error) => error)).code,
    "UCXL-403-FORBIDDEN",
  );
  assert.is((await lone.fetch("/echo", { token: "token-of-ann" })).status, 426);
});

test("a reader who stalls stops the source, and one who leaves ends it", async () => {
  const socket = await deafCaller("/endless", "ann");
  await eventually(async () => (await gauge("buffered_bytes")) > 0);
  for (let turns = 0; turns < 10; turns++) await lone.fetch("/healthz");
  assert.ok(seen.pulled < 32, `pulled ${seen.pulled} MiB`);
  socket.destroy();
  await eventually(() => seen.ended === 1);
  await isIdle();
});

test("calls that wait behind another on one connection give back what they hold when it closes", async () => {
  const socket = await deafCaller("/wait", "ann");
  for (const path of ["/large", "/quiet", "/healthz"]) socket.write(ask(path, "ann"));
  await eventually(async () => (await gauge("open_streams")) === 2 && (await gauge("buffered_bytes")) > 0);
  socket.destroy();
  await isIdle();
  assert.is(await gauge("open_calls"), 0);
});

test("a WebSocket that falls far behind is cut off", async () => {
  await openWebSocket((await lone.client("ann")).transport, get("/firehose"));
  await eventually(() => seen.cutOff);
  await isIdle();
});

test("replies that a caller leaves unread count against that caller alone", async () => {
  const socket = await deafCaller("/large", "ann");
  await eventually(async () => (await gauge("buffered_bytes")) > 0);
  assert.is((await lone.fetch("/large", { token: "token-of-ann" })).status, 429);
  assert.is((await lone.fetch("/large", { token: "token-of-bob" })).status, 200);
  socket.destroy();
  await isIdle();
});

test("streams, long waits and WebSockets end when access or the credential is withdrawn", async () => {
  const [bob, cy] = await Promise.all([openEverything(lone, "bob"), openEverything(lone, "cy")]);
  await eventually(async () => (await gauge("open_streams")) === 6);
  assert.is(await gauge("open_calls"), 0);
  lone.revoked.add("bob").add("token-of-cy");
  assert.equal(await bob.ends, [403, 403, 4403]);
  assert.equal(await cy.ends, [401, 401, 4401]);
  await isIdle();
});

test("a caller's own abort is what the caller gets back, and frees the wait", async () => {
  const { transport } = await lone.client("ann");
  const impatience = new AbortController();
  const outcome = transport.text({ ...get("/wait"), signal: impatience.signal }).catch((error) => error);
  await eventually(async () => (await gauge("open_streams")) === 1);
  impatience.abort(new Error("enough"));
  assert.is((await outcome).message, "enough");
  await isIdle();
});

test("draining sends every long call to another replica, and then nothing answers", async () => {
  const { ends } = await openEverything(lone, "ann");
  await eventually(async () => (await gauge("open_streams")) === 3);
  const unused = connect({ host: LOOPBACK, port: lone.port, ca: lone.ca }).on("error", () => {});
  await once(unused, "secureConnect");
  await until("the port to close", () => lone.stop().then(() => true));
  assert.equal(await ends, [503, 503, 4503]);
  const error = await (await lone.client("ann")).whoAmI().catch((error) => error);
  assert.equal([error.code, error.retryable], ["UNREACHABLE", true]);
});

test.run();
