import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseArchive } from "./archive.ts";

const empty = { format: 1, release: "0.1.0", savedAt: "", namespaces: [], secrets: [], objects: {} };

test("a backup that went through Windows reads the same", () => {
  assert.equal(parseArchive(`\uFEFF${JSON.stringify(empty, null, 1).replaceAll("\n", "\r\n")}`), empty);
});

test("a newer format, another file and a torn one are each refused by name", () => {
  assert.throws(() => parseArchive('{"format": 2}'), /has format 2, and this release reads up to 1; upgrade/);
  assert.throws(() => parseArchive('{"kind": "List"}'), /not a backup of Tutti: format/);
  assert.throws(() => parseArchive('{"seed": hunter2'), /^(?!.*hunter).*not JSON, or was cut short/);
});

test.run();
