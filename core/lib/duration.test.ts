import { test } from "uvu";
import * as assert from "uvu/assert";
import { formatDuration, parseDuration } from "./duration.ts";

test("reads Go-style durations", () => {
  assert.equal(["90s", "1h30m", "1.5h", "250ms", "0"].map(parseDuration), [90e3, 54e5, 54e5, 250, 0]);
});

test("refuses anything else, quoting it", () => {
  for (const text of ["", "10", "1d", "-5s", "1h 30m", "s", "5sx"]) {
    assert.throws(() => parseDuration(text), /is not a duration/, text);
  }
});

test("prints the two largest units", () => {
  assert.equal([12, 59_600, 90e3, 36e5, 5_415e3].map(formatDuration), ["12ms", "1m", "1m30s", "1h", "1h30m"]);
});

test.run();
