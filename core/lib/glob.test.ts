import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { globMatches } from "./glob.ts";

test("a glob agrees with the regular expression that it stands for", async () => {
  const word = (...letters) => fc.string({ unit: fc.constantFrom(...letters), maxLength: 7 });
  const property = fc.property(word("a", "b", "*"), word("a", "b"), (pattern, text) => {
    assert.is(globMatches(pattern, text), new RegExp(`^${pattern.replaceAll("*", ".*")}$`).test(text));
  });
  await fc.assert(property, { seed: 3, numRuns: 2000 });
});

test.run();
