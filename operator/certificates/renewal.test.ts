import { X509Certificate } from "node:crypto";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { renewed } from "./renewal.ts";

const DAY = 86_400_000;
const NOTHING = { authority: { cert: "", key: "" }, serving: { cert: "", key: "" } };
const on = (day, hosts = ["tutti.a.svc", "127.0.0.1", "::1"]) => ({
  now: Date.UTC(2030, 0) + day * DAY,
  validityMs: 90 * DAY,
  hosts,
});
const vouches = ({ authority }, { serving }) => {
  const [root, leaf] = [authority, serving].map(({ cert }) => new X509Certificate(cert));
  return leaf.checkIssued(root) && leaf.verify(root.publicKey);
};
const first = await renewed(NOTHING, on(0));

test("a certificate stands until a third of its term is left", async () => {
  assert.ok(vouches(first, first));
  assert.is(await renewed(first, on(59)), undefined);
  const next = await renewed(first, on(61));
  assert.equal(next.authority, first.authority);
  assert.is.not(next.serving.key, first.serving.key);
});

test("a renewed CA and the old one vouch for each other's certificates", async () => {
  const later = await renewed(first, on(2500));
  assert.is.not(later.authority.cert, first.authority.cert);
  assert.ok(vouches(first, later) && vouches(later, first));
});

test("replicas that want different hosts settle on both", async () => {
  const both = await renewed(first, on(1, ["new.example.com"]));
  assert.is(await renewed(both, on(1)), undefined);
  assert.is(await renewed(both, on(1, ["new.example.com"])), undefined);
});

test("a damaged or foreign half is replaced", async () => {
  const other = await renewed(NOTHING, on(0));
  const damaged = [
    { ...first, serving: other.serving },
    { ...first, serving: { ...first.serving, key: other.serving.key } },
    { ...first, authority: { ...first.authority, key: "junk" } },
  ];
  for (const chain of damaged) {
    const mended = await renewed(chain, on(1));
    assert.ok(vouches(mended, mended));
    assert.is(await renewed(mended, on(1)), undefined);
  }
});

test.run();
