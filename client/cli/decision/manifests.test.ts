import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { parse } from "yaml";
import { readAtMost } from "../bounded.ts";
import { ManifestFile } from "./manifests.ts";
import { readAs } from "./text.ts";

const dir = mkdtempSync(join(tmpdir(), "tutti-records-"));
test.after(() => rmSync(dir, { recursive: true }));

function file(name, content) {
  writeFileSync(join(dir, name), content);
  return join(dir, name);
}
const record = (spec) => `{kind: DecisionRecord, metadata: {name: a}, spec: {statement: s, ${spec}}}`;

test("values are read as kubectl reads them, or the id would not be the cluster's", () => {
  const text = record("decidedAt: 2026-03-01T10:00:00Z, metrics: {hours: 010, budget: 1_000}");
  const { spec } = new ManifestFile(file("numbers.yaml", text)).only();
  assert.equal([spec.decidedAt, spec.metrics], ["2026-03-01T10:00:00Z", { budget: 1000, hours: 8 }]);
});

test("a record inside a List is changed in place", () => {
  const path = file("list.yaml", `kind: List\nitems:\n  - {kind: ConfigMap}\n  - ${record("")}\n`);
  const manifests = new ManifestFile(path);
  manifests.only().set("sealed", "secret");
  manifests.save();
  const { items } = parse(readFileSync(path, "utf8"));
  assert.equal([items[0], items[1].spec], [{ kind: "ConfigMap" }, { statement: "s", sealed: "secret" }]);
});

test("a file past its limit is refused by name", async () => {
  const past = (mib) => file(`${mib}.txt`, Buffer.alloc(mib * 2 ** 20 + 1, " "));
  assert.throws(() => readAs(past(1), String), /1.txt: it is larger than 1 MiB/);
  assert.throws(() => new ManifestFile(past(16)), /16.txt: it is larger than 16 MiB/);
  const three = file("three", "abc");
  assert.is(`${await readAtMost(three, 3, "too long")}`, "abc");
  assert.is(await readAtMost(three, 2, "too long").catch(({ message }) => message), "too long");
});

test.run();
