import { test } from "uvu";
import * as assert from "uvu/assert";
import { Transport } from "./transport.ts";

// Its credentials never come, so nothing is dialled.
const stuck = {
  server: "https://127.0.0.1:1",
  namespace: "default",
  credentials: () => new Promise(() => {}),
};

test("a call's deadline covers the wait for credentials, and for a slot behind other calls", async () => {
  const transport = new Transport(stuck);
  const calls = Array.from({ length: 65 }, () =>
    transport.json({ method: "GET", path: "/version", deadlineMs: 1 }).catch(({ message }) => message),
  );
  assert.equal([...new Set(await Promise.all(calls))], [`GET ${stuck.server}/version: no answer in 1 ms`]);
});

test.run();
