import { test } from "uvu";
import * as assert from "uvu/assert";
import { fleetNodes } from "./nodes.ts";
import { parseFleet } from "./spec.ts";

test("reads a fleet as people type it", () => {
  assert.equal(
    [...parseFleet(" GB200: 2, h100:1,gb200:3,")],
    [
      ["gb200", 5],
      ["h100", 1],
    ],
  );
  assert.is(parseFleet("").size, 0);
});

test("says what is wrong with a fleet", () => {
  assert.throws(() => parseFleet("a100:2"), /no model "a100"; choose from h100, /);
  assert.throws(() => parseFleet("constructor:2"), /no model "constructor"/);
  for (const text of ["h100", "h100:-1", "h100:1.5", ":3"])
    assert.throws(() => parseFleet(text), /is not MODEL:COUNT/);
  assert.throws(() => parseFleet("h100:5000,h200:1"), /at most 5000 nodes/);
});

test("racks hold 18 nodes of one model, and blocks four racks", () => {
  const nodes = new Map(
    fleetNodes(parseFleet("gb200:73,h100:1,gb300:1")).map(({ metadata }) => [metadata.name, metadata.labels]),
  );
  const placeOf = (name) => [nodes.get(name)["tutti.dev/nvlink-domain"], nodes.get(name)["tutti.dev/block"]];
  assert.equal(placeOf("gb200-17"), ["rack-0", "block-0"]);
  assert.equal(placeOf("gb200-18"), ["rack-1", "block-0"]);
  assert.equal(placeOf("gb200-72"), ["rack-4", "block-1"]);
  assert.equal(placeOf("gb300-0"), ["rack-5", "block-1"]);
  assert.equal(placeOf("h100-0"), [undefined, undefined]);
  assert.is(nodes.get("h100-0")["weka.tutti.dev/datasets"], "ready");
});

test.run();
