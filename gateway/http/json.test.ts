import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseJson } from "./json.ts";

const depthOf = (value) =>
  typeof value === "object" && value ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;

test("depth is counted exactly, whatever the strings hold", async () => {
  const tricky = fc.string({ unit: fc.constantFrom(...'[]{}"\\;[é') });
  const property = fc.property(fc.jsonValue({ stringUnit: tricky, depthSize: "medium" }), (value) => {
    const bytes = Buffer.from(JSON.stringify([value]));
    assert.is(JSON.stringify(parseJson(bytes, depthOf([value]))), bytes.toString());
    assert.throws(() => parseJson(bytes, depthOf(value)), /nested deeper/);
  });
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test.run();
