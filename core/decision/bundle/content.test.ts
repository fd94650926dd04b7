import { test } from "uvu";
import * as assert from "uvu/assert";
import { bundleReply, bundleRequest } from "../api.ts";
import { recordOf, viewOf } from "../fixtures.ts";
import { RecordSigner } from "../signer.ts";
import { vetAdvice } from "./advice.ts";
import { ADVICE_BYTES, bundleContent, bytesOf, MAX_BUNDLE_BYTES } from "./content.ts";
import { issueBundle } from "./issue.ts";

const bundleOf = (records, request) => bundleContent(viewOf(records), bundleRequest.parse(request));
const violations = [{ policy: "budget", action: "Deny" as const, message: "too dear" }];
const history = [
  recordOf("budget", {
    type: "Policy",
    statement: "Spend under 1000.",
    actor: { role: "cfo" },
    decidedAt: "2025-01-01T00:00:00Z",
  }),
  recordOf("aim", { statement: "Halve training memory", tags: ["goal"], decidedAt: "2025-02-01T00:00:00Z" }),
  recordOf("fp8", {
    statement: "Halve training memory",
    evidence: ["report-1"],
    provenance: { derivedFrom: ["aim"] },
    decidedAt: "2025-03-01T00:00:00Z",
  }),
  recordOf(
    "racks",
    { statement: "Buy racks", rationale: "password=hunter2", provenance: { influencedBy: ["fp8"] } },
    { status: { violations } },
  ),
];

test("every field follows from the records", () => {
  const bundle = bundleOf(history, { start_id: "fp8" });
  assert.equal(
    bundle.timeline.map(({ name, relation_to_start, score }) => [name, relation_to_start, score]),
    [
      ["aim", "derived_from", 0.75],
      ["fp8", "start", 0.9],
      ["racks", "influenced_by", -0.05],
    ],
  );
  assert.is(
    bundle.summary,
    "fp8 (decision, active): Halve training memory. 2 related records. Policies violated: 1.",
  );
  assert.equal(bundle.escalation, { required: true, who: ["cfo"] });
  assert.equal(
    bundle.constraints_summary.map(({ name, violated_by }) => [name, violated_by]),
    [["budget", ["racks"]]],
  );
  assert.equal(bundle.key_evidence_refs, ["report-1"]);
  assert.equal(
    bundle.suggested_actions.map(({ type, assignee }) => [type, assignee]),
    [["escalate", "cfo"]],
  );
  assert.is(bundle.goal_alignment.score, 1);
  assert.is(bundleOf(history, { start_id: "racks" }).goal_alignment.score, 0);
  assert.is(bundleOf(history.slice(2), { start_id: "fp8" }).goal_alignment.score, null);
  assert.equal(bundleOf(history, { start_id: "fp8", top_k: 1 }).escalation, { required: false, who: [] });
});

test("a query starts at the closest record, or says that there is none", () => {
  assert.match(bundleOf(history, { query: "buying a rack" }).summary, /^racks /);
  assert.is(bundleOf(history, { query: "lunch menu" }).summary, "No record is about this.");
});

test("credentials are masked unless that is turned off", () => {
  const text = (redaction) =>
    JSON.stringify(bundleOf(history, { start_id: "racks", include_full_dr: true, redaction }));
  assert.not.match(text(true), "hunter2");
  assert.match(text(false), "hunter2");
});

test("the largest records still make a bundle within 40 KB, with its start", () => {
  for (const letter of ["a", "語"]) {
    const huge = Array.from({ length: 50 }, (_, index) =>
      recordOf(`r${index}`, {
        statement: letter.repeat(1024),
        rationale: letter.repeat(4000),
        outcome: "Failed",
        tags: ["goal"],
        evidence: Array.from({ length: 4 }, (_, each) => `${index}${each}${letter.repeat(700)}`),
        provenance: { derivedFrom: ["r0"] },
      }),
    );
    const content = bundleOf(huge, { start_id: "r0", top_k: 50, include_full_dr: true });
    const bundle = bundleReply.parse(issueBundle(content, new RecordSigner(new Uint8Array(32)), 0));
    assert.ok(bytesOf(bundle) + ADVICE_BYTES <= MAX_BUNDLE_BYTES, `${bytesOf(bundle)} bytes`);
    assert.ok(bundle.truncated && bundle.timeline.some(({ name }) => name === "r0"));
  }
});

test("a model's suggestion counts only if it is well formed and rests on a record of the bundle", () => {
  const good = {
    type: "review",
    description: "Check the loss.",
    record: "fp8",
    confidence: 0.4,
    assignee: "root",
  };
  const bad = [
    null,
    { ...good, type: "delete" },
    { ...good, record: "invented" },
    { ...good, confidence: 7 },
    { ...good, description: "\u001b[2J" },
  ];
  assert.equal(vetAdvice({ suggestions: [...bad, good] }, bundleOf(history, { start_id: "fp8" })), [
    { type: "review", description: "fp8: Check the loss.", assignee: null, confidence: 0.4, source: "model" },
  ]);
});

test.run();
