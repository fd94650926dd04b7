import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { keyOf, partsOf, prefixOf, rangeOf } from "./keys.ts";

const part = fc.string({ unit: fc.constantFrom("a", "/", "0", "%", "2F", ".", "\0", "é"), minLength: 1 });

test("a namespace's range holds its own keys and no other's, whatever the names contain", async () => {
  const property = fc.property(part, part, part, (mine, theirs, name) => {
    const { key, range_end } = rangeOf(prefixOf("area", mine));
    const candidate = Buffer.from(keyOf("area", theirs, name));
    const inside = candidate.compare(key) >= 0 && candidate.compare(range_end) < 0;
    assert.is(inside, mine === theirs);
    assert.equal(partsOf(candidate.toString()), ["area", theirs, name]);
  });
  await fc.assert(property, { seed: 1, numRuns: 500 });
});

test("an empty part, which would turn a key into a prefix, is refused", () => {
  assert.throws(() => keyOf("area", "team", ""), /empty part/);
});

test.run();
