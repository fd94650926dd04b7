import { test } from "uvu";
import * as assert from "uvu/assert";
import { describeFailure, KubeError, lacksRights } from "../backends/kube/errors.ts";
import { Startup } from "./startup.ts";

const forbidden = (message) => new KubeError(403, JSON.stringify({ reason: "Forbidden", message }));
const byRbac = forbidden(
  'secrets "key" is forbidden: User "tutti" cannot get resource "secrets" in API group ""',
);

test("missing rights are told from a refusal by admission", () => {
  const byQuota = forbidden('pods "a" is forbidden: exceeded quota: two');
  assert.equal([byRbac, byQuota, new Error("reset")].map(lacksRights), [true, false, false]);
  assert.is(describeFailure(byQuota), byQuota.message);
});

test("a replica says what it waits for, and stops waiting when it is shut down", async () => {
  const stop = new AbortController();
  const startup = new Startup({ warn: () => stop.abort("stopping") }, stop.signal);
  assert.is(
    await startup.insist("get the key", () => Promise.reject(byRbac)).catch((why) => why),
    "stopping",
  );
  assert.match(startup.obstacle, /^cannot get the key: secrets "key" is forbidden.*lacks a role/);
});

test.run();
