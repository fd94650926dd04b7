import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { Commit } from "./commit.ts";
import { draftEntries } from "./draft.ts";
import { canonicalJson, formatHash } from "./entry.ts";
import { EMPTY_HEAD, openHead } from "./head.ts";
import { sha256 } from "./sha256.ts";
import { LogSigner } from "./signer.ts";

const signer = new LogSigner(Buffer.alloc(32, 7), "tutti.dev/a/b", "e1");
const context = { signer, now: 1000, nonce: "n", stored: new Map() };
const drafts = (...ids) =>
  draftEntries(
    ids.map((id) => ({ type: "t", id })),
    { author: "alice", redact: false },
  );
const fenced = (token, lease = "writer") => ({ drafts: drafts(undefined), fence: { lease, token } });
const results = ({ outcomes }) =>
  outcomes.map((outcome) => outcome.problem ?? outcome.map((ref) => ref.index));

test("the hash is that of the RFC 8785 form of the six fields", async () => {
  const label = fc.string({ unit: "grapheme", minLength: 1, maxLength: 8 });
  const property = fc.property(label, label, fc.jsonValue(), (author, type, data) => {
    const append = { drafts: draftEntries([{ type, data }], { author, redact: false }) };
    const { hash, signature, ...fields } = JSON.parse(
      new Commit(EMPTY_HEAD, [append], context).entryAt(0).json,
    );
    assert.is(hash, formatHash(sha256(`\0${canonicalJson(fields)}`)));
    assert.equal(Object.keys(fields), ["author", "data", "index", "prev_hash", "timestamp", "type"]);
    assert.type(signature, "string");
  });
  await fc.assert(property, { seed: 1, numRuns: 60 });
});

test("an id is stored once, within an append, a commit or the Log", () => {
  const stored = new Map([["old", { index: 99, hash: "h" }]]);
  const commit = new Commit(EMPTY_HEAD, [{ drafts: drafts("a", "a", "old") }, { drafts: drafts("b", "a") }], {
    ...context,
    stored,
  });
  assert.equal(results(commit), [
    [0, 0, 99],
    [1, 0],
  ]);
  assert.is(commit.head.size, 2);
});

test("a fence is compared as a number, for each Lease, and carried by the head", () => {
  const first = new Commit(
    EMPTY_HEAD,
    [fenced("9"), fenced("10"), fenced("9"), fenced("1", "other")],
    context,
  );
  assert.equal(results(first), [[0], [1], "fenced", [2]]);
  const head = openHead(signer, first.sealedHead);
  assert.equal(results(new Commit(head, [fenced("9"), fenced("10")], context)), ["fenced", [3]]);
  const many = Array.from({ length: 129 }, (_, number) => fenced("1", `lease-${number}`));
  assert.equal(results(new Commit(EMPTY_HEAD, many, context)).slice(-2), [[127], "invalid"]);
});

test("a stretch of a source is copied once", () => {
  const copy = (epoch, start, next) => ({ drafts: drafts(undefined), source: { epoch, start, next } });
  const commit = new Commit(
    EMPTY_HEAD,
    [copy("x", 0, 5), copy("x", 0, 6), copy("x", 5, 6), copy("y", 0, 1)],
    context,
  );
  assert.equal(results(commit), [[0], "fenced", [1], [2]]);
});

test("a commit is the same in whatever order its parts are asked for", () => {
  const appends = [{ drafts: drafts("a", "b") }, fenced("1"), { drafts: drafts("c", "a") }];
  const [early, late] = [1, 2].map(() => new Commit(EMPTY_HEAD, appends, context));
  const first = early.entryAt(0);
  assert.is(late.sealedHead, early.sealedHead);
  assert.equal([late.entryAt(0), late.outcomes], [first, early.outcomes]);
  assert.equal(
    early.drafts.map((_, at) => "signature" in JSON.parse(early.entryAt(at).json)),
    [false, false, false, true],
  );
});

test("time never goes back", () => {
  const { head } = new Commit(EMPTY_HEAD, [{ drafts: drafts("a") }], context);
  assert.is(
    new Commit(head, [{ drafts: drafts("b") }], { ...context, now: 0 }).head.timestamp,
    head.timestamp,
  );
});

test("a head opens only unchanged, under its own Log's key, in a known format", () => {
  const { sealedHead } = new Commit(EMPTY_HEAD, [{ drafts: drafts("a") }], context);
  assert.is(openHead(signer, sealedHead.replace('"size":1', '"size":2')), undefined);
  assert.is(openHead(new LogSigner(Buffer.alloc(32, 7), "tutti.dev/a/b", "e2"), sealedHead), undefined);
  assert.is(openHead(signer, ""), undefined);
  assert.throws(() => openHead(signer, signer.seal("head", '{"format":2}')), /format 2.*upgrade/);
});

test.run();
