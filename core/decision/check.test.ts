import { test } from "uvu";
import * as assert from "uvu/assert";
import { check } from "./check.ts";
import { recordOf, viewOf } from "./fixtures.ts";
import { cosine, quantize } from "./search/similarity.ts";
import { searchTermsOf } from "./search/words.ts";

const history = [
  recordOf("redis", {
    state: "Rejected",
    statement: "Store user sessions in Redis",
    rationale: "A failover logged everyone out.",
  }),
  recordOf("fp8", {
    type: "Experiment",
    outcome: "Failed",
    statement: "FP8 attention at 70B",
    rationale: "Loss diverged after gradient underflow.",
  }),
  recordOf("svn", { statement: "Keep the code in Subversion" }),
  recordOf("git", {
    statement: "Host code on Git",
    provenance: { supersedes: ["svn"] },
    alternatives: [{ statement: "Mercurial repositories", reason: "Few tools." }],
  }),
];
const verdicts = (view, query) =>
  check(view, { query }).matches.map(({ name, verdict }) => `${name} ${verdict}`);

test("finds each sort of dead end in other words, among few records and among many", () => {
  const filler = Array.from({ length: 2000 }, (_, index) =>
    recordOf(`n${index}`, {
      state: "Rejected",
      statement: `Store user report ${index} in bucket b${index % 50}`,
    }),
  );
  for (const view of [viewOf(history), viewOf([...history, ...filler])]) {
    assert.equal(verdicts(view, "Should we keep login sessions in redis?"), ["redis rejected"]);
    assert.equal(verdicts(view, "run the 70b with attention in fp8"), ["fp8 failed"]);
    assert.equal(verdicts(view, "diverging loss from underflowing gradients"), ["fp8 failed"]);
    assert.equal(verdicts(view, "storing our code in subversion"), ["svn superseded"]);
    assert.equal(verdicts(view, "switch the repo to Mercurial"), ["git rejected_alternative"]);
    for (const fresh of [
      "Host code on Git",
      "Store user invoices for ten years",
      "Paint the office",
      "the",
      "🙂",
    ]) {
      assert.equal(verdicts(view, fresh), [], fresh);
    }
  }
});

test("says why it came to nothing", () => {
  const { reason, matched_id, matches } = check(viewOf(history), { query: "mercurial repositories" });
  assert.is(reason, '"Mercurial repositories" was turned down in git: Few tools.');
  assert.is(matched_id, matches[0]?.id);
});

test("words are compared without case, accents, endings or British spelling", () => {
  assert.equal(searchTermsOf("Quantising the CAFÉ's colours"), searchTermsOf("quantized cafe color"));
  assert.equal(searchTermsOf("C++ and C# in 缓存"), ["c++", "c#", "缓", "存"]);
});

test("an embedding finds what shares no word, and keeps its cosine when quantized", () => {
  const view = viewOf(history);
  for (const { name, passages } of view.catalog.entries()) {
    for (const passage of passages) passage.vector = quantize(name === "redis" ? [3, 4, 0] : [0, 0, 1]);
  }
  const meaning = { vector: quantize([4, 3, 0]), threshold: 0.55 };
  assert.is(check(view, { query: "an in-memory cookie jar", meaning }).matches[0]?.name, "redis");
  assert.ok(Math.abs(cosine(meaning.vector, quantize([3, 4, 0])) - 0.96) < 0.002);
});

test.run();
