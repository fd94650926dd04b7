import { test } from "uvu";
import * as assert from "uvu/assert";
import { readDate } from "./date.ts";
import { importAdrs } from "./import.ts";

function run(files: Record<string, string>, options = {}) {
  const { records, remarks } = importAdrs(
    Object.entries(files).map(([path, text]) => ({ path, read: () => text })),
    options,
  );
  return {
    specs: Object.fromEntries(records.map(({ name, spec }) => [name, spec])),
    remarks: remarks.map(({ level, path, message }) => `${level} ${path}: ${message}`),
  };
}

const nygard = (title, status) =>
  `# ${title}\n\nDate: 2016-02-13\n\n## Status\n\n${status}\n\n## Decision\n\nWe will.\n`;

test("adr-tools: both spellings and both directions of a link, and a record that being superseded does not change", () => {
  const { specs, remarks } = run({
    "0001-use-svn.md": nygard("1. Use SVN", "Superceded by [2. Git replaces SVN](0002-use-git.md)"),
    "0002-use-git.md": nygard("2. Use Git", "Accepted\n\nAmended by [3. Sign](0003-sign.md)"),
    "0003-sign.md": nygard("3. Sign", "Accepted\n\nAmends [2. Use Git](0002-use-git.md)"),
  });
  assert.equal(remarks, []);
  assert.equal(specs["0002-use-git"], {
    statement: "Use Git",
    rationale: "## Decision\n\nWe will.",
    decidedAt: "2016-02-13T00:00:00Z",
    evidence: ["0002-use-git.md"],
    provenance: { supersedes: ["0001-use-svn"] },
  });
  assert.equal(specs["0003-sign"]?.provenance, { influencedBy: ["0002-use-git"] });
  assert.equal(
    specs["0001-use-svn"],
    run({ "0001-use-svn.md": nygard("1. Use SVN", "Accepted") }).specs["0001-use-svn"],
  );
});

test("MADR: front matter, the options that lost, and examples in the text that are not its status", () => {
  const text = `---\nstatus: accepted\ndate: 2024-05-01\ndecision-makers: [Storage team]\n---\n# Choose a queue
## Context and Problem Statement\nA status may look like:\n\n* Status: superseded by ADR-0123\n\n\`\`\`\n## Status\nRejected\n\`\`\`
## Considered Options\n* NATS\n* Kafka\n* Redis Streams - in memory\n## Decision Outcome\nChosen option: "NATS", because it is lighter than Kafka.
## Pros and Cons of the Options\n### Kafka\n* Good, because it scales\n* Bad, because it needs a JVM\n`;
  const { specs, remarks } = run({ "0004-queue.md": text });
  const { state, actor, alternatives, provenance } = specs["0004-queue"] ?? {};
  assert.equal([remarks, state, actor, provenance], [[], undefined, { id: "Storage team" }, undefined]);
  assert.equal(alternatives, [
    { statement: "Kafka", reason: "it needs a JVM" },
    { statement: "Redis Streams", reason: "in memory" },
  ]);
  assert.match(
    run({ "a.md": text.replace('"NATS"', "the best") }).remarks.join(),
    "cannot tell which option was chosen",
  );
});

test("log4brains: a list of fields, the date in the name, and a Links section", () => {
  const { specs, remarks } = run({
    "20200926-lerna.md":
      "# Use Lerna\n\n- Status: superseded by [20201001-nx](20201001-nx.md)\n- Tags: build, dx\n",
    "20201001-nx.md":
      "# Use Nx\n\n- Status: accepted <!-- optional -->\n\n## Links\n\n- Supersedes [20200926-lerna](20200926-lerna.md)\n",
  });
  assert.equal(remarks, []);
  assert.equal(
    [specs["20200926-lerna"]?.decidedAt, specs["20200926-lerna"]?.tags],
    ["2020-09-26T00:00:00Z", ["build", "dx"]],
  );
  assert.equal(specs["20201001-nx"]?.provenance, { supersedes: ["20200926-lerna"] });
});

test("the status is found wherever it stands, and in whatever words", () => {
  const stateOf = (body) => run({ "a.md": `# A\n\n${body}\n\n## Date\n2020-01-01` });
  for (const place of [
    "* Status: X",
    "**Status**: X",
    "**Status:** X",
    "## Status: X",
    "## Status\n**X** by the team",
    "| | |\n|-|-|\n| Status | X |",
    "| Status | Author |\n|-|-|\n| X | Ops |",
  ]) {
    const { specs, remarks } = stateOf(place.replace("X", "Reverted"));
    assert.equal([specs.a?.state, remarks], ["Rejected", []], place);
  }
  const words = {
    Approved: undefined,
    "✅ Implementable": undefined,
    "Partly superseded": undefined,
    "on hold": "Proposed",
    TBD: "Proposed",
    Deprecated: "Archived",
    "~~Accepted~~ Rejected": "Rejected",
  };
  for (const [word, state] of Object.entries(words)) {
    const { specs, remarks } = stateOf(`Status: ${word}`);
    assert.equal([specs.a?.state, remarks], [state, []], word);
  }
  assert.match(stateOf("Status: {proposed | accepted}").remarks.join(), "cannot read the status");
  assert.match(stateOf("Nothing.").remarks.join(), "it has no status; imported as Proposed");
  assert.match(stateOf("Status: Replaced").remarks.join(), "imported as Archived");
});

test("dates in any form, and none that is a guess", () => {
  const dates = {
    "22-10-2024": "2024-10-22",
    "10/22/2024": "2024-10-22",
    "11-April-2023": "2023-04-11",
    "Sep 13th, 2024": "2024-09-13",
    "2016/2/3 (rev. 2017-01-01)": "2016-02-03",
  };
  for (const [text, day] of Object.entries(dates))
    assert.equal(readDate(text), { date: `${day}T00:00:00Z`, doubt: undefined });
  assert.match(readDate("May, 2026").doubt ?? "", "has no day");
  for (const text of ["03-04-2025", "YYYY-MM-DD", "2023-02-30"])
    assert.ok(!readDate(text).date && readDate(text).doubt, text);
  assert.equal(
    [readDate("03-04-2025", "dmy").date, readDate("03-04-2025", "mdy").date],
    ["2025-04-03T00:00:00Z", "2025-03-04T00:00:00Z"],
  );
  assert.is(
    run({ "a.md": "# A\n## Changelog\n- 2021-03-02: edited\n- 2020-01-05: drafted" }).specs.a?.decidedAt,
    "2020-01-05T00:00:00Z",
  );
});

test("a number means the ADR in the same folder, and a link that leads nowhere is named", () => {
  const { specs, remarks } = run({
    "x/ADR-0001-a.md": nygard("ADR-0001: A", "Accepted"),
    "y/ADR-0001-a.md": nygard("A", "Accepted"),
    "y/ADR-0002-b.md":
      "# B\n\n| | |\n|-|-|\n| Status | Approved |\n| Date | 2020-01-01 |\n| Supersedes | 0001 |\n| Superseded by | N/A |",
    "0015-c.md": `---\nsuperseded_by: ["0037"]\n---\n${nygard("C", "Superseded by [ADR 36](0036-d.md)")}`,
    "0037-d.md": `${nygard("D", "Accepted")}\nThis ADR also supersedes ADR-1. Postgres 15 replaces 14.`,
    "README.md": "# Index",
    "notes.md": "No heading.",
  });
  assert.is(specs["x-adr-0001-a"]?.statement, "A");
  assert.equal(specs["y-adr-0002-b"]?.provenance, { supersedes: ["y-adr-0001-a"] });
  assert.equal(specs["0037-d"]?.provenance, { supersedes: ["0015-c"] });
  assert.equal(remarks, [
    "skipped README.md: an index or a template, by its name",
    "error notes.md: it has no title: give it a line such as `# Use PostgreSQL`",
    'warning 0015-c.md: cannot follow "superseded by adr 36": there is no ADR 0036-d.md',
    'warning 0037-d.md: cannot follow "supersedes adr-1.": it could be x/ADR-0001-a.md or y/ADR-0001-a.md',
  ]);
});

test("a file that is nested past reading is named, and the rest are imported", () => {
  const { specs, remarks } = run({
    "deep.md": `# A\n\n${">".repeat(20_000)}`,
    "b.md": nygard("B", "Accepted"),
  });
  assert.equal(
    [Object.keys(specs), remarks],
    [["b"], ["error deep.md: its quotes or lists are nested too deeply"]],
  );
});

test.run();
