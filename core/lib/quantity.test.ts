import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseQuantity } from "./quantity.ts";

test("reads every form of quantity", () => {
  assert.equal(["500m", 2, "1.5Gi", "1e3", "2E", "1k"].map(parseQuantity), [
    0.5,
    2,
    1.5 * 2 ** 30,
    1e3,
    2e18,
    1e3,
  ]);
});

test("refuses near misses", () => {
  for (const text of ["", "1GB", "1K", "1 Gi", "Gi", "-1", "1e999"]) {
    assert.throws(() => parseQuantity(text), /is not a quantity/, text);
  }
});

test.run();
