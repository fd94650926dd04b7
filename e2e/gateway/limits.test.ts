// The gateway's 30 s limits, on a clock that the test moves, and the line for the scheduler's answers.
import { once } from "node:events";
import { mock } from "node:test";
import { setImmediate as nextTurn } from "node:timers/promises";
import { connect } from "node:tls";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { aborted } from "../../backends/clock/pause.ts";
import { routes as jobRoutes } from "../../gateway/gpujob/routes.ts";
import { EventStream } from "../../gateway/http/replies.ts";
import { defineRoute } from "../../gateway/http/route.ts";
import { LOOPBACK } from "../../sandbox/process/ports.ts";
import { loneGateway } from "./support.ts";

const access = { verb: "get", resource: "things" };
const route = (id, handle) => defineRoute({ id, method: "GET", path: `/${id}`, summary: id, access, handle });
const stuck = Promise.withResolvers();
const stream = { pulled: Promise.withResolvers(), ended: false };
const scheduler = Promise.withResolvers();

async function* endless() {
  try {
    for (stream.pulled.resolve(); ; ) yield { data: "x".repeat(2 ** 20) };
  } finally {
    stream.ended = true;
  }
}

const lone = await loneGateway(
  [
    route("stuck", ({ signal }) => {
      stuck.resolve(signal);
      return aborted(signal);
    }),
    route("endless", () => new EventStream(endless())),
  ],
  {},
  (gateway) =>
    gateway.mount(jobRoutes, {
      namespaces: () => [],
      find: async () => ({}),
      explain: () => scheduler.promise,
    }),
);
test.after.each(() => mock.timers.reset());

test("a call that has no answer in 30 s gets a 504, and its work is told to stop", async () => {
  mock.timers.enable({ apis: ["setTimeout"] });
  const reply = lone.fetch("/stuck", { token: "token-of-ann" });
  const signal = await stuck.promise;
  mock.timers.tick(29_999);
  assert.is(signal.aborted, false);
  mock.timers.tick(1);
  assert.is(signal.aborted, true);
  const { status, text } = await reply;
  assert.is(status, 504);
  assert.match(text, "may still take effect");
});

test("a reader who takes nothing for 30 s is cut off", async () => {
  const socket = connect({ host: LOOPBACK, port: lone.port, ca: lone.ca }).pause();
  await once(socket, "secureConnect");
  mock.timers.enable({ apis: ["setTimeout"] });
  socket.write("GET /endless HTTP/1.1\r\nHost: gateway\r\nAuthorization: Bearer token-of-ann\r\n\r\n");
  await stream.pulled.promise;
  let seconds = 0;
  for (; !stream.ended && seconds < 10_000; seconds++) {
    await nextTurn();
    mock.timers.tick(1000);
  }
  socket.destroy();
  assert.ok(stream.ended && seconds >= 30, `after ${seconds} s`);
});

test("one question about a job is answered at a time, 32 wait, and the next is refused", async () => {
  const replies = Array.from({ length: 34 }, (_, user) =>
    lone.fetch("/v1/namespaces/team/gpujobs/job/explain", { token: `token-of-${user}` }),
  );
  assert.match((await Promise.race(replies)).text, "32 questions about jobs are waiting");
  scheduler.resolve({});
  assert.equal((await Promise.all(replies)).map(({ status }) => status).sort(), [
    ...Array(33).fill(200),
    429,
  ]);
});

test.after(() => lone.stop());
test.run();
