import { test } from "uvu";
import * as assert from "uvu/assert";
import { routeOfAddress } from "../lib/address.ts";
import { clock, inLocalTime } from "../lib/format.ts";
import { layOut } from "./decision/layout.ts";
import { arrange, assignColours, groupsOn } from "./fleet/paint.ts";
import { scaleFor, shapesOf } from "./fleet/shapes.ts";

test("a job keeps its colour while others come and go, and a freed colour is used again", () => {
  const first = assignColours(new Map(), ["a/x", "a/y", "free"]);
  assert.equal(Object.fromEntries(first), { free: "free", "a/x": "c0", "a/y": "c1" });
  assert.equal(Object.fromEntries(assignColours(first, ["a/z", "a/y"])), { "a/y": "c1", "a/z": "c0" });
});

test("a job's GPUs are drawn around a faulty one", () => {
  const node = {
    state: "Cordoned",
    gpus: 4,
    faulty: [1],
    shares: [{ gpus: 2, job: { namespace: "a", name: "x", queue: "q" } }],
  };
  const keys = (colourBy) => groupsOn(node, colourBy).map(({ key }) => key);
  assert.equal(keys("job"), ["a/x", "faulty", "a/x", "cordoned"]);
  assert.equal(keys("queue"), ["/q", "faulty", "/q", "cordoned"]);
});

test("a rack is one path for each look, with a cell for each GPU in its node's row", () => {
  const nodes = [
    { looks: ["c0", "free"], weka: {} },
    { looks: ["c0", "c0", "faulty", "c0"], weka: { data: "Hung" } },
  ];
  assert.equal(Object.fromEntries(shapesOf(nodes, scaleFor(57), ({ looks }) => looks)), {
    c0: "M1 1h19v6h-19zM1 9h9v6h-9zM11 9h9v6h-9zM31 9h9v6h-9z",
    free: "M21 1h19v6h-19z",
    faulty: "M21 9h9v6h-9z",
    "weka-bad": "M41 8.5h7v7h-7z",
  });
});

test("racks go by block in natural order, and nodes in no rack by model, in columns", () => {
  const racked = ["rack-10", "rack-2"].map((rack) => ({ name: rack, rack, block: "b", model: "GB200" }));
  const loose = Array.from({ length: 19 }, (_, index) => ({ name: `h-${index}`, model: "H100" }));
  assert.equal(
    arrange([...loose, ...racked]).map(([title, racks]) => [title, racks.map(({ nodes }) => nodes[0].name)]),
    [
      ["b", ["rack-2", "rack-10"]],
      ["H100", ["h-0", "h-18"]],
    ],
  );
});

test("a record stands right of its parents, and a cycle still has a layout", () => {
  const graph = (...pairs) => ({
    records: [..."abc"].map((name) => ({ name })),
    links: pairs.map(([parent, child]) => ({ parent, child })),
  });
  assert.equal(Object.fromEntries(layOut(graph("ca", "ba"))), {
    c: { column: 0, row: 0 },
    b: { column: 0, row: 1 },
    a: { column: 1, row: 0 },
  });
  assert.equal(
    [...layOut(graph("ab", "bc", "ca")).values()].map(({ column }) => column),
    [0, 1, 2],
  );
});

test("an address leads to its object's page, and any other to stored content", () => {
  assert.equal(routeOfAddress("ucxl://tutti:any@team:logs/orders/7"), {
    path: ["logs", "team", "orders"],
    query: { entry: "7" },
  });
  for (const address of [
    "ucxl://ada:pm@team:logs/orders",
    "ucxl://tutti:any@team:constructor/x",
    "ucxl://a b",
  ])
    assert.equal(routeOfAddress(address), { path: ["content"], query: { address } });
});

test("a message's timestamps are put in local time, and what only looks like one is left", () => {
  const time = "2026-03-01T11:30:00Z";
  assert.match(clock(time), /^(Feb 28|Mar [12]), \d\d:\d\d:00$/);
  assert.is(inLocalTime(`free by ${time}; 2026-99-99T1Z`), `free by ${clock(time)}; 2026-99-99T1Z`);
});

test.run();
