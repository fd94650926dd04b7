import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseManifests } from "./manifests.ts";

const TEXT = "# a job\n---\nkind: GpuJob\nspec: {suspend: yes, day: 2026-01-01, at: 12:30, note: é}\n---\n";
const EXPECTED = [{ kind: "GpuJob", spec: { suspend: true, day: "2026-01-01", at: "12:30", note: "é" } }];

test("a manifest reads the same however it was saved", () => {
  const utf16 = () => Buffer.from(`\ufeff${TEXT}`, "utf16le");
  const list = JSON.stringify({ kind: "List", items: EXPECTED }, null, "\t");
  const forms = [TEXT, `\ufeff${TEXT}`, TEXT.replaceAll("\n", "\r\n"), TEXT.replaceAll("\n", "\r"), list];
  for (const bytes of [...forms.map((text) => Buffer.from(text)), utf16(), utf16().swap16()]) {
    assert.equal(parseManifests(bytes, "job.yaml"), EXPECTED);
  }
});

test("what cannot be read is named", () => {
  assert.throws(() => parseManifests(Buffer.from(TEXT, "latin1"), "job.yaml"), /job.yaml is not UTF-8/);
  assert.throws(
    () => parseManifests(Buffer.from("kind: A\n\tspec: b"), "job.yaml"),
    /job.yaml: .* line [12]/,
  );
  assert.throws(() => parseManifests(Buffer.from("just words"), "job.yaml"), /not a Kubernetes object/);
});

test.run();
