import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { formatRanks, parseRanks } from "./rank-set.ts";

test("runs of ranks are written as ranges, and read back", async () => {
  assert.is(formatRanks(new Set([7, 2, 0, 1, 3])), "0-3,7");
  const ranks = fc.uniqueArray(fc.nat(40)).map((all) => new Set(all));
  await fc.assert(
    fc.property(ranks, (set) => parseRanks(formatRanks(set)).symmetricDifference(set).size === 0),
    { seed: 1 },
  );
});

test.run();
