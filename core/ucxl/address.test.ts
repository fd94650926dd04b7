import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import {
  AddressError,
  formatAddress,
  parentsOf,
  parseAddress,
  parseLoosely,
  parseTemporal,
  pinned,
  versionAt,
} from "./address.ts";
import { inherit } from "./inherit.ts";
import { concerns, matches } from "./pattern.ts";

const SEEDED = { seed: 1, numRuns: 500 };
const textOf = (pieces, more) => fc.string({ unit: fc.constantFrom(...pieces), ...more });
const part = textOf("ab9._-", { minLength: 1 });
const temporal = fc.oneof(
  fc.constantFrom({ type: "latest" }, { type: "first" }),
  fc.record({
    type: fc.constant("relative"),
    direction: fc.constantFrom("backward", "forward"),
    count: fc.nat(99),
  }),
);
const path = fc
  .array(textOf("aB:@%é>", { minLength: 1 }), { maxLength: 4 })
  .map((segments) => segments.join("/"));
const address = fc.record({ agent: part, role: part, project: part, task: part, temporal, path });
const plain = (value) => JSON.parse(JSON.stringify(value));

test("every address reads back as it was written, and matches itself", async () => {
  const property = fc.property(address, (written) => {
    assert.equal(parseAddress(formatAddress(written)), plain(written));
    assert.equal(parseLoosely(formatAddress(written).replace("ucxl", "bzzz")), plain(written));
    assert.ok(matches(written, written));
  });
  await fc.assert(property, SEEDED);
});

test("any text is refused by field, or has one canonical form", async () => {
  const tail = textOf([
    "/",
    "/",
    "a",
    "B",
    "*",
    "^",
    "~",
    "~~1",
    "^^",
    "*^",
    ".",
    " ",
    "\n",
    "\ud800",
    "e\u0301",
    ":",
    "?",
  ]);
  const property = fc.property(tail, (text) => {
    let read: object;
    try {
      read = parseAddress(`ucxl://a:b@c:d${text}`);
    } catch (error) {
      return error instanceof AddressError;
    }
    assert.equal(parseAddress(formatAddress(read)), read);
    return true;
  });
  await fc.assert(property, { ...SEEDED, numRuns: 3000 });
});

test("a refusal names the field at fault", () => {
  const cases = {
    "https://a:b@c:d": "scheme",
    "ucxl://a@c:d": "address",
    "ucxl://:b@c:d": "agent",
    "ucxl://a:b>@c:d": "role",
    "ucxl://a:b@\u212a:d": "project",
    "ucxl://a:b@c:d/~~x": "temporal_segment",
    "ucxl://a:b@c:d/~~-1": "temporal_segment",
    "ucxl://a:b@c:d/x/../y": "path",
    "ucxl://a:b@c:d/x/~~1": "path",
    [`ucxl://a:b@c:d/${"x".repeat(3000)}`]: "address",
  };
  for (const [text, field] of Object.entries(cases))
    assert.throws(
      () => parseAddress(text),
      (error) => error.field === field,
      text,
    );
});

test("the longest address can still be read back with a version in it", () => {
  const part = "x".repeat(128);
  const longest = `ucxl://${part}:${part}@${part}:${part}/${"y".repeat(1024)}`;
  assert.is(parseAddress(pinned(parseAddress(longest), 999_999_999)).path.length, 1024);
  assert.throws(() => parseAddress(`${longest}y`), /at most 1024/);
});

test("the same place has one spelling", () => {
  assert.is(
    formatAddress(parseAddress(" UCXL://Ann:*@Shop:any/^^/Cafe\u0301/\n")),
    "ucxl://ann:any@shop:any/Café",
  );
  assert.is(formatAddress(parseLoosely("bzzz://:reviewer@shop")), "ucxl://any:reviewer@shop:any");
  assert.is(formatAddress(parseLoosely("ann")), "ucxl://ann:any@any:any");
  assert.throws(
    () => parseLoosely("https://ann"),
    (error) => error.field === "scheme",
  );
});

test("versions count back from the latest, forward from the first, or from where one is", () => {
  const among5 = (text, from) => versionAt(parseTemporal(text), 5, from);
  assert.equal(
    ["*^", "^^", "*~", "~~0", "~~4", "~~5", "^^0", "^^4", "^^5"].map((text) => among5(text)),
    [5, 5, 1, 5, 1, undefined, 1, 5, undefined],
  );
  assert.equal([among5("~~1", 3), among5("^^1", 3)], [2, 4]);
  assert.is(versionAt(parseAddress(pinned(parseAddress("ucxl://a:b@c:d/x"), 3)).temporal, 9), 3);
});

test("a glob stays within its part, and `any` reaches both ways only for those it concerns", () => {
  const stored = parseAddress("ucxl://any:reviewer@shop:cart/docs/api.md");
  const matched = (text) => matches(parseLoosely(text), stored);
  assert.equal([":rev*@*:cart", "@shop/docs/*", "@shop/*.md", "@sh*cart", "@shop/docs", "ann"].map(matched), [
    true,
    true,
    true,
    false,
    false,
    false,
  ]);
  assert.equal(
    ["ann:reviewer", "ann:pm"].map((text) => concerns(parseLoosely(text), stored)),
    [true, false],
  );
  assert.equal(
    parentsOf(stored).map(({ path }) => path),
    ["docs", ""],
  );
});

test("inheritance merges maps, replaces all else, and treats every key as data", () => {
  const merged = inherit(JSON.parse('{"a":{"x":1},"list":[1],"__proto__":{"p":1}}'), {
    a: { x: 0, y: 2 },
    list: [2, 3],
    b: null,
  });
  assert.is(JSON.stringify(merged), '{"a":{"x":1,"y":2},"list":[1],"b":null,"__proto__":{"p":1}}');
});

test.run();
