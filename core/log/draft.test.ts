import { test } from "uvu";
import * as assert from "uvu/assert";
import { checkFence, draftEntries } from "./draft.ts";
import { LIMITS } from "./entry.ts";

const draft = (entries, redact = true) => draftEntries(entries, { author: "alice", redact });
const refuses = (entries, problem, message) =>
  assert.throws(
    () => draft(entries),
    (error) => error.problem === problem && message.test(error.message),
  );
const nested = (depth) => JSON.parse(`${"[".repeat(depth)}${"]".repeat(depth)}`);
const ofBytes = (bytes) => ({ type: "t", data: "x".repeat(bytes - 2) });

test("data is canonical, and masked unless the Log says not to", () => {
  const entry = { type: "t", data: { url: "s3://a:b@c", n: 1.0e3 } };
  assert.is(draft([entry])[0].data, '{"n":1000,"url":"s3://a:[REDACTED]@c"}');
  assert.is(draft([entry], false)[0].data, '{"n":1000,"url":"s3://a:b@c"}');
  assert.is(draft([{ type: "t" }])[0].data, "null");
  assert.is(draft([{ type: "t", data: new Date(0) }])[0].data, '"1970-01-01T00:00:00.000Z"');
});

test("each limit is exact", () => {
  assert.is(draft([ofBytes(LIMITS.entryBytes)])[0].bytes, LIMITS.entryBytes);
  refuses([ofBytes(2), ofBytes(LIMITS.entryBytes + 1)], "too-large", /entries\[1\].data .* 256 KiB/);
  refuses([{ type: "t", data: "é".repeat(LIMITS.entryBytes / 2) }], "too-large", /256 KiB/);
  assert.is(draft(Array(1000).fill({ type: "t" })).length, 1000);
  refuses(Array(1001).fill({ type: "t" }), "too-large", /1,000/);
  refuses([...Array(32).fill(ofBytes(LIMITS.entryBytes)), ofBytes(2)], "too-large", /8 MiB/);
  assert.is(draft([{ type: "t".repeat(128), id: "i".repeat(256) }]).length, 1);
  refuses([{ type: "t".repeat(129) }], "invalid", /type must be 1 to 128/);
  refuses([{ type: "t", id: "i".repeat(257) }], "invalid", /id must be 1 to 256/);
  const grows = { type: "t", data: Array(12_000).fill({ password: "x" }) };
  assert.is(draft([grows], false).length, 1);
  refuses([grows], "too-large", /256 KiB/);
  assert.is(draft([{ type: "t", data: nested(64) }]).length, 1);
  refuses([{ type: "t", data: nested(65) }], "invalid", /deeper than the limit of 64/);
  refuses([{ type: "t", data: nested(100_000) }], "invalid", /deeper/);
});

test("what cannot be hashed the same everywhere is refused", () => {
  refuses([], "invalid", /at least one/);
  refuses([{ type: "" }], "invalid", /type/);
  refuses([{ type: "t", id: "\ud800" }], "invalid", /id/);
  refuses([{ type: "t", data: "\ud800" }], "invalid", /surrogate/);
  refuses([{ type: "t", data: JSON.parse("1e999") }], "invalid", /Infinity/);
  assert.throws(() => checkFence({ lease: "writer", token: "-1" }), /decimal/);
  assert.throws(() => checkFence({ lease: "a\r\nb", token: "1" }), /name of a Lease/);
});

test.run();
