// Fuzzes every parser of our own with damaged copies of good input.
import { runInNewContext } from "node:vm";
import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { readAdr } from "../decision/adr/read.ts";
import { parseMounts } from "../gpu/weka.ts";
import { parseCheckpoint } from "../log/note.ts";
import { readTrace } from "../simulation/trace.ts";
import { formatAddress, parseAddress, parseLoosely } from "../ucxl/address.ts";
import { parseDuration } from "./duration.ts";
import { parseQuantity } from "./quantity.ts";

const isAmount = (value) => Number.isFinite(value) && value >= 0;
const survivesWriting = (address) =>
  JSON.stringify(parseAddress(formatAddress(address))) === JSON.stringify(address);

const ADR = `---
status: accepted
date: 2024-03-01
---
# 2. Use [FP8](https://example.com)

Status: Superseded by [ADR-3](0003-bf16.md)

## Context

| a | b |
| - | - |

## Considered Options

* BF16
* **FP8**

## Decision Outcome

Chosen option: "FP8", because \`it fits\`. <!-- note -->
`;

const PARSERS = {
  durations: { parse: parseDuration, good: ["1h30m", ".5s", "250ms"], isSound: isAmount },
  quantities: { parse: parseQuantity, good: ["180Gi", "500m", "1.5e3"], isSound: isAmount },
  "UCXL addresses": {
    parse: parseAddress,
    good: ["ucxl://ann:dev@shop:auth/~~2/docs/a%20b.md", "ucxl://any:*@s*p:x/*^"],
    isSound: survivesWriting,
  },
  "loose UCXL addresses": {
    parse: parseLoosely,
    good: ["bzzz://ann@shop/docs", "ann:dev"],
    isSound: survivesWriting,
  },
  mountinfo: {
    parse: (text) => parseMounts(text, "/host", "wekafs"),
    good: [
      "36 25 0:51 / /host/mnt/my\\040data rw shared:1 - wekafs 10.0.0.1/datasets ro,container_name=client\n",
    ],
    isSound: (mounts) => mounts.every(({ path }) => path.startsWith("/")),
  },
  ADRs: {
    parse: (text) => readAdr("0002-fp8.md", text),
    good: [ADR],
    isSound: ({ status }) => typeof status === "string",
  },
  traces: {
    parse: (text) => readTrace(Buffer.from(text)),
    good: [
      'submit_seconds,duration_seconds,gpus,queue,priority\n0,"1,200.5",8,research,-1\n3,60,1,,\n',
      "\ufeffsubmit_seconds;duration_seconds;gpus\r\n0,5;1.200,5;8\r\n",
    ],
    isSound: (jobs) =>
      jobs.every((job) => isAmount(job.submitSeconds) && isAmount(job.durationSeconds) && job.gpus >= 1),
  },
  checkpoints: {
    parse: parseCheckpoint,
    good: [
      `tutti.dev/shop/orders\n12\n${btoa("r".repeat(32))}\n\n— tutti.dev/shop/orders ${btoa("s".repeat(68))}\n`,
    ],
    isSound: ({ size, root }) => Number.isSafeInteger(size) && root.length === 32,
  },
};

const AWKWARD = [
  ..."\0\n\r\t \"'`\\/%*#-[]()<>|:;,.@~^09e\ufeff\u00a0",
  "\ud800",
  "😀",
  "__proto__",
  "1e999",
  "%zz",
  "..",
];
const edit = fc.record({
  at: fc.nat(),
  remove: fc.nat(6),
  insert: fc.oneof(fc.constantFrom("", ...AWKWARD), fc.string({ unit: "binary", maxLength: 3 })),
  copies: fc.constantFrom(0, 0, 1, 3),
});

function damage(text, { at, remove, insert, copies }) {
  const start = at % (text.length + 1);
  return (
    text.slice(0, start) +
    (text.slice(start, start + remove) + insert).repeat(copies) +
    insert +
    text.slice(start + remove)
  );
}

/** A refusal is an Error that someone wrote, never one that the runtime threw from a slip. */
function isRefusal(error) {
  const slips = [TypeError, RangeError, SyntaxError, URIError, ReferenceError, DOMException];
  return error instanceof Error && !slips.some((kind) => error instanceof kind);
}

for (const [name, { parse, good, isSound }] of Object.entries(PARSERS)) {
  test(`damaged ${name} are read soundly or refused, and never hang`, async () => {
    for (const text of good) assert.ok(isSound(parse(text)), text);
    const holds = (text) => {
      let result = null;
      try {
        result = parse(text);
      } catch (error) {
        if (isRefusal(error)) return true;
        throw error;
      }
      return isSound(result);
    };
    const damaged = (edits) =>
      fc.tuple(fc.constantFrom(...good), edits).map(([text, list]) => list.reduce(damage, text));
    // Long runs are what make a pattern backtrack.
    const stretched = edit.map((change) => [{ ...change, copies: 1000 }]);
    const fuzz = () => [
      fc.assert(fc.property(damaged(fc.array(edit, { minLength: 1, maxLength: 4 })), holds), {
        seed: 1,
        numRuns: 200,
      }),
      fc.assert(fc.property(damaged(stretched), holds), { seed: 1, numRuns: 10 }),
    ];
    // Only a timeout of this kind can interrupt a loop or a pattern.
    await Promise.all(runInNewContext("fuzz()", { fuzz }, { timeout: 60_000 }));
  });
}

test.run();
