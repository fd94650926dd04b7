import { test } from "uvu";
import * as assert from "uvu/assert";
import { readTrace } from "./trace.ts";

const HEADER = "submit_seconds,duration_seconds,gpus";
const CLEAN = `${HEADER},queue,priority\n0,1234.5,8,équipe,-1\n60,30,1,,\n`;
const JOBS = [
  { submitSeconds: 0, durationSeconds: 1234.5, gpus: 8, queue: "équipe", priority: -1 },
  { submitSeconds: 60, durationSeconds: 30, gpus: 1, queue: "default", priority: 0 },
];
const utf16 = (text) => Buffer.from(text, "utf16le");
const jobsIn = (file, decimal?) => readTrace(Buffer.from(file), decimal).map(({ line: _, ...job }) => job);

const FILES = {
  clean: CLEAN,
  "a byte-order mark and CRLF": `\ufeff${CLEAN.replaceAll("\n", "\r\n")}`,
  "old Mac line ends": CLEAN.replaceAll("\n", "\r"),
  "UTF-16 with tabs": utf16(`\ufeff${CLEAN.replaceAll(",", "\t")}`),
  "big-endian UTF-16 without a mark": utf16(CLEAN).swap16(),
  "UTF-32": Buffer.from(Uint32Array.from(`\ufeff${CLEAN}`, (letter) => letter.codePointAt(0)).buffer),
  "Windows-1252": Buffer.from(CLEAN, "latin1"),
  "semicolons and decimal commas": `sep=;\n${CLEAN.replaceAll(",", ";").replace("1234.5", "1.234,5")}`,
  "a title, empty rows and a comment": `"Jobs", March, 19" racks\n\n${CLEAN.replace("\n60", "\n,,,,\n\n# lunch\n60")}`,
  "other case, order and spacing":
    'GPUs | Submit Seconds | note | Duration-Seconds | QUEUE | Priority\n1|60|x|30\n 8.0 | 0 | "a|b" | "1,234.5" | Équipe | -1',
  "a stray byte": Buffer.concat([Buffer.from(`${CLEAN}# `), Buffer.from([0xe9])]),
  "a stray zero": CLEAN.replace("équipe", "équi\0pe"),
  "a repeated header": CLEAN.replace("\n60", `\n${HEADER},queue,priority\n60`),
};
for (const [name, file] of Object.entries(FILES))
  test(`a trace reads the same with ${name}`, () => assert.equal(jobsIn(file), JOBS));

test("a number that reads two ways needs --decimal", () => {
  const file = "submit_seconds;duration_seconds;gpus\n0;1.234;1";
  assert.throws(() => jobsIn(file), /line 2: duration_seconds is "1.234", which could be .* --decimal/);
  assert.equal(
    [".", ","].map((mark) => jobsIn(file, mark)[0].durationSeconds),
    [1.234, 1234],
  );
});

test("what cannot be read is named by its line", () => {
  const cases = [
    [
      `Title\n\n${HEADER}\n\n0,1,1\n0,soon,1`,
      /^line 6: duration_seconds is "soon"; it must be a number of seconds/,
    ],
    [`${HEADER},queue\n0,1,1,"a\nb"\n0,1,0`, /^line 4: gpus is "0"; it must be a whole number/],
    [`${HEADER}\n0,-1,1`, /^line 2: duration_seconds is "-1"/],
    [`${HEADER}\n0x10,1,1`, /^line 2: submit_seconds is "0x10"/],
    [`${HEADER}\n1e400,1,1`, /^line 2: submit_seconds is "1e400"; it must be at most/],
    [`${HEADER}\n#N/A,1,1`, /^line 2: submit_seconds is "#N\/A"/],
    [`${HEADER}\n0,1`, /^line 2: gpus is empty/],
    [`${HEADER}\n0,1,234,1`, /^line 2: it has more cells than the header/],
    [`${HEADER}\n0,1,1\n"0,1,1\n0,1,1`, /^line 3: a quotation mark is not closed/],
    [`${HEADER},GPUS\n0,1,1,1`, /^line 1: the column gpus appears twice/],
    ["submit_seconds,gpus\n0,1", /^line 1: the header has no column duration_seconds/],
    ["0,1,1", /there is no header/],
    ["", /there is no header/],
    [HEADER, /there are no jobs/],
    ["PK\x03\x04", /save it as CSV/],
  ];
  for (const [file, error] of cases) assert.throws(() => jobsIn(file), error, JSON.stringify(file));
});

test.run();
