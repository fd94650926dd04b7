import { readFileSync } from "node:fs";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { z } from "zod";
import { errorBody, PROXY_PREFIX } from "../../core/http/api.ts";
import { Content, RawReply } from "../../gateway/http/replies.ts";
import { defineRoute, rawBody } from "../../gateway/http/route.ts";
import { createAuthority } from "../../sandbox/control-plane/pki.ts";
import { eventually } from "../support/eventually.ts";
import { scratchDir } from "../support/scratch.ts";
import { loneGateway } from "./support.ts";

const access = { verb: "get", resource: "things" };
const route = (id, handle, more = {}) =>
  defineRoute({ id, method: "POST", path: `/${id}`, summary: id, access, handle, ...more });
let gate = Promise.withResolvers();
let waiting = 0;

const lone = await loneGateway(
  [
    route("echo", ({ body, query }) => ({ body, query }), {
      body: z.unknown(),
      query: z.object({ n: z.coerce.number().int().optional() }),
      limits: { bytes: 1000 },
    }),
    route("where", ({ namespace, name }) => ({ namespace, name }), { path: "/in/:namespace/:name" }),
    route("home", ({ namespace }) => namespace),
    route("bytes", ({ body }) => new Content(body, "image/png", { status: 201 }), { body: rawBody }),
    route("library", () => new RawReply((_request, response) => void response.writeHead(202).end("mine"))),
    route("nothing", () => {}),
    route("rare", () => 1, { limits: { callsPerSecond: 1 } }),
    route("crash", () => Promise.reject(new Error("the password is hunter2"))),
    route("slow", () => gate.promise.then(waiting++ && undefined)),
  ],
  { maxCalls: 4, corsOrigins: ["https://console.example.com"] },
);
const post = (path, more = {}) => lone.fetch(path, { method: "POST", token: "token-of-ann", ...more });
const errorOf = ({ text }) => errorBody.parse(JSON.parse(text)).error;

test("replies with JSON, bytes, nothing, or what a library writes, also under the proxy prefix", async () => {
  for (const prefix of ["", PROXY_PREFIX]) {
    const { text } = await post(`${prefix}/echo?n=3`, { body: '\ufeff{"__proto__": "é"}' });
    assert.is(text, '{"body":{"__proto__":"é"},"query":{"n":3}}');
  }
  const bytes = await post("/bytes", { body: "{not json", headers: { "content-type": "application/json" } });
  assert.equal([bytes.status, bytes.headers["content-type"], bytes.text], [201, "image/png", "{not json"]);
  assert.is((await post("/nothing", { headers: { "content-type": "application/json" } })).status, 204);
  assert.is((await post("/library")).text, "mine");
});

test("every failure has one shape, names its cause, and echoes the request id", async () => {
  const cases = [
    ["/echo", { token: undefined }, "401-UNAUTHORIZED", /no credential/],
    ["/echo", { token: "forged" }, "401-UNAUTHORIZED", /not valid/],
    ["/nowhere", {}, "404-NO_ROUTE", /openapi.json/],
    ["/echo", { method: "GET" }, "405-METHOD_NOT_ALLOWED", /takes POST/],
    ["/echo?n=x", {}, "400-BAD_REQUEST", /query: n/],
    ["/echo", { body: "{" }, "400-INVALID_PAYLOAD", /not JSON/],
    ["/echo", { body: Buffer.from([0x22, 0xe9, 0x22]) }, "400-INVALID_PAYLOAD", /UTF-8/],
    ["/echo", { body: "[".repeat(65) }, "400-INVALID_PAYLOAD", /limit of 64/],
    ["/echo", { body: "1".repeat(1001) }, "413-PAYLOAD_TOO_LARGE", /limit of 1000 bytes/],
    ["/bytes", { body: "1".repeat(2 ** 20 + 1) }, "413-PAYLOAD_TOO_LARGE", /limit of 1048576 bytes/],
    [
      "/echo",
      { body: "a=1", headers: { "content-type": "text/plain" } },
      "415-UNSUPPORTED_MEDIA_TYPE",
      /JSON/,
    ],
    ["/in/a/%zz", {}, "400-BAD_REQUEST", /valid url/],
    ["/crash", {}, "500-INTERNAL_ERROR", /^(?!.*hunter2)/],
  ];
  for (const [path, more, code, message] of cases) {
    const reply = await post(path, { ...more, headers: { ...more.headers, "x-request-id": "mine-1" } });
    const error = errorOf(reply);
    assert.equal([error.code, reply.status], [`UCXL-${code}`, Number.parseInt(code, 10)]);
    assert.match(error.message, message);
    assert.equal([error.request_id, reply.headers["x-request-id"]], ["mine-1", "mine-1"]);
  }
});

test("a name can never spell another namespace or a wildcard", async () => {
  for (const odd of ["a%2Fb", "a%00", "*", "%3E", "A", "a%20b", "a%0A", "-a", "a".repeat(254), ""]) {
    assert.is((await post(`/in/team/${odd}`)).status, 400, odd);
    assert.is((await post(`/in/${odd}/thing`)).status, 400, odd);
  }
  assert.is((await post("/in/a.b/c")).status, 400);
  assert.is(
    (await post("/in/a/b.c", { headers: { "x-tutti-namespace": "z" } })).text,
    '{"namespace":"a","name":"b.c"}',
  );
});

test("without one in the path, the namespace is the header's, the caller's own, or default", async () => {
  const token = "token-of-system:serviceaccount:team:robot";
  assert.is((await post("/home", { token, headers: { "x-tutti-namespace": "other" } })).text, '"other"');
  assert.is((await post("/home", { token })).text, '"team"');
  assert.is((await post("/home")).text, '"default"');
  assert.is((await post("/home", { headers: { "x-tutti-namespace": "" } })).status, 400);
});

test("X-Remote headers count only with the front proxy's own certificate", async () => {
  const headers = [
    "x-remote-user",
    Buffer.from("zoë").toString("latin1"),
    "x-remote-group",
    "a, b",
    "x-remote-group",
    "c",
  ];
  const as = async (authority, user) => {
    const { cert, key } = await authority.issue(user, { user });
    return lone.fetch("/v1/whoami", { headers, tls: { cert: readFileSync(cert), key: readFileSync(key) } });
  };
  const genuine = await as(lone.frontProxyAuthority, "front-proxy");
  assert.equal(JSON.parse(genuine.text), { username: "zoë", groups: ["a, b", "c"], via: "apiserver" });
  assert.is((await lone.fetch("/v1/whoami", { headers })).status, 401);
  assert.is((await as(lone.frontProxyAuthority, "someone-else")).status, 401);
  assert.is((await as(await createAuthority(scratchDir(), "front-proxy"), "front-proxy")).status, 401);
});

test("another authenticator has the last word on credentials with its prefix", async () => {
  const identify = (credential) =>
    credential === "token-of-peer-1" ? { via: "peer", username: "one" } : undefined;
  lone.gateway.authenticateWith({ prefix: "token-of-peer-", identify });
  assert.is((await (await lone.client("peer-1")).whoAmI()).via, "peer");
  assert.is((await lone.fetch("/v1/whoami", { token: "token-of-peer-2" })).status, 401);
});

test("one caller's rate limit leaves the others alone", async () => {
  const limited = await eventually(async () => {
    const reply = await post("/rare");
    return reply.status === 429 && reply;
  });
  assert.equal([limited.headers["retry-after"], errorOf(limited).retryable], ["1", true]);
  assert.is((await post("/rare", { token: "token-of-bob" })).status, 200);
});

test("sheds load with 429 past a caller's share and 503 past the replica's, then recovers", async () => {
  gate = Promise.withResolvers();
  const calls = ["ann", "ann"].map((user) => post("/slow", { token: `token-of-${user}` }));
  await eventually(() => waiting === 2);
  assert.is((await post("/nothing")).status, 429);
  calls.push(...["bob", "cy"].map((user) => post("/slow", { token: `token-of-${user}` })));
  await eventually(() => waiting === 4);
  const shed = await post("/nothing", { token: "token-of-di" });
  assert.equal([errorOf(shed).code, shed.headers["retry-after"]], ["UCXL-503-OVERLOADED", "1"]);
  gate.resolve();
  await Promise.all(calls);
  await eventually(async () => assert.match(await lone.registry.metrics(), "tutti_gateway_open_calls 0"));
  assert.is((await post("/nothing")).status, 204);
});

test("CORS admits the listed origins only", async () => {
  const preflight = (origin) =>
    lone.fetch("/echo", { method: "OPTIONS", headers: { origin, "access-control-request-method": "POST" } });
  const listed = await preflight("https://console.example.com");
  assert.equal(
    [listed.status, listed.headers["access-control-allow-origin"]],
    [204, "https://console.example.com"],
  );
  assert.is(
    (await preflight("https://console.example.com.example.org")).headers["access-control-allow-origin"],
    undefined,
  );
});

test("metrics are labelled by route, never by what a caller typed", async () => {
  const metrics = await lone.registry.metrics();
  assert.match(metrics, 'tutti_gateway_requests_total{route="echo",status="401"} 2');
  assert.match(metrics, 'tutti_gateway_requests_total{route="none",status="404"} 1');
  assert.not.match(metrics, /nowhere|"ann"/);
});

test.after(() => lone.stop());
test.run();
