import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { MAY_SUPERSEDE_POLICIES } from "../../crds/schemas/decision.ts";
import { bundleRequest, walkRequest } from "./api.ts";
import { bundleContent } from "./bundle/content.ts";
import { check } from "./check.ts";
import { recordOf, viewOf } from "./fixtures.ts";
import { recordId } from "./id.ts";
import { computeStatus } from "./status.ts";
import { CatalogView } from "./view.ts";
import { reach, requireEntry, walk } from "./walk.ts";

const NAMES = [..."abcdefgh"];
const sentence = fc
  .array(fc.constantFrom("redis", "cache", "kafka", "queue", "shard", "fp8"), { minLength: 1, maxLength: 4 })
  .map((words) => words.join(" "));
const links = fc.subarray(NAMES, { maxLength: 2 });
const spec = fc.record({
  type: fc.constantFrom("Decision", "Policy"),
  state: fc.constantFrom("Active", "Rejected", "Proposed"),
  statement: sentence,
  rationale: sentence,
  alternatives: fc.array(fc.record({ statement: sentence }), { maxLength: 1 }),
  tags: fc.subarray(["goal"]),
  provenance: fc.record({ derivedFrom: links, supersedes: links }),
  constraints: links,
  visibleTo: fc.constantFrom([], ["pm"], ["engineer", "pm"]),
});
const histories = fc.array(fc.tuple(spec, links), { minLength: 8, maxLength: 8 }).map((specs) =>
  specs.map(([each, broken], index) => {
    const violations = broken.map((policy) => ({ policy, action: "Deny" as const, message: "no" }));
    return recordOf(NAMES[index] as string, each as object, { status: { violations } });
  }),
);
const SEEDED = { seed: 9, numRuns: 40 };

function answers(view, query) {
  const attempt = (ask) => {
    try {
      return ask();
    } catch (error) {
      return String(error);
    }
  };
  return [
    check(view, { query }),
    bundleContent(view, bundleRequest.parse({ query })),
    ...NAMES.flatMap((start_id) => [
      attempt(() => walk(view, walkRequest.parse({ start_id }))),
      attempt(() => walk(view, walkRequest.parse({ start_id, direction: "downstream" }))),
      attempt(() =>
        bundleContent(view, bundleRequest.parse({ start_id, include_full_dr: true, redaction: false })),
      ),
    ]),
  ];
}

test("every answer is what it would be if the hidden records did not exist", async () => {
  const leaksNothing = (records, query) => {
    const visible = records.filter(({ spec }) => spec.visibleTo.length !== 1);
    assert.equal(answers(viewOf(records, ["engineer"]), query), answers(viewOf(visible), query));
  };
  await fc.assert(fc.property(histories, sentence, leaksNothing), SEEDED);
});

test("deleted records leave no trace, in the words or in the cycles", async () => {
  const leavesNoTrace = (records, kept, query) => {
    const { catalog } = viewOf(records);
    catalog.cycles.through(requireEntry(new CatalogView(catalog, "all"), "a"));
    for (const name of NAMES) if (!kept.includes(name)) catalog.remove(name);
    const view = new CatalogView(catalog, "all");
    assert.equal(
      answers(view, query),
      answers(viewOf(records.filter(({ metadata }) => kept.includes(metadata.name))), query),
    );
    for (const entry of catalog.entries()) {
      const ancestors = [
        entry,
        ...reach(view, entry, { direction: "upstream", maxHops: 9 }).map((step) => step.entry),
      ];
      const loops = ancestors.some((each) => view.parentsOf(each).some((edge) => edge.entry === entry));
      assert.is(catalog.cycles.through(entry).length > 0, loops);
    }
  };
  await fc.assert(fc.property(histories, fc.subarray(NAMES), sentence, leavesNoTrace), SEEDED);
});

test("records have the same status in whatever order they arrive", async () => {
  const observed = { violations: [], anchor: { index: 0, hash: "" }, publicKeyOf: () => undefined };
  const statuses = (view) => NAMES.map((name) => computeStatus(view, requireEntry(view, name), observed));
  const orderIsNothing = (records, order) => {
    const { catalog } = viewOf([]);
    for (const name of order) catalog.cycles.through(catalog.put(records[NAMES.indexOf(name)]));
    assert.equal(statuses(new CatalogView(catalog, "all")), statuses(viewOf(records)));
  };
  await fc.assert(
    fc.property(histories, fc.shuffledSubarray(NAMES, { minLength: 8 }), orderIsNothing),
    SEEDED,
  );
});

test("a walk follows names and ids, passes through filtered records, and stops at its limits", () => {
  const records = [
    recordOf("old"),
    recordOf("middle", { provenance: { supersedes: [recordId({ statement: "old" })] } }),
    recordOf("new", { provenance: { derivedFrom: ["middle", "absent"] } }),
  ];
  const steps = (request) =>
    walk(viewOf(records), walkRequest.parse(request)).visited.map(
      ({ name, relation, hops }) => `${hops} ${relation} ${name}`,
    );
  assert.equal(steps({ start_id: "new" }), ["1 derived_from middle", "2 supersedes old"]);
  assert.equal(steps({ start_id: "new", max_hops: 1 }), ["1 derived_from middle"]);
  assert.equal(steps({ start_id: "new", filter_state: ["superseded"] }), ["2 supersedes old"]);
  assert.equal(steps({ start_id: "old", direction: "downstream", filter_state: ["approved"] }), [
    "1 supersedes middle",
    "2 derived_from new",
  ]);
});

test("a ring longer than the call stack is one cycle, and a walk round it ends", () => {
  const base = recordOf("r");
  const size = 12_000;
  const view = viewOf(
    Array.from({ length: size }, (_, index) => ({
      ...base,
      metadata: { ...base.metadata, name: `r${index}` },
      spec: { ...base.spec, provenance: { derivedFrom: [`r${(index + 1) % size}`] } },
    })),
  );
  assert.is(view.catalog.cycles.through(requireEntry(view, "r5")).length, size);
  assert.is(walk(view, walkRequest.parse({ start_id: "r5", max_hops: 1000 })).visited.length, 1000);
});

test("a proposal supersedes nothing, and a Policy yields only to an approver's record", () => {
  const stateAfter = (target, claimant, annotations = {}) => {
    const view = viewOf([
      recordOf("new", { ...claimant, provenance: { supersedes: ["old"] } }, { annotations }),
      recordOf("old", target),
    ]);
    return view.stateOf(requireEntry(view, "old"));
  };
  assert.is(stateAfter({}, {}), "Superseded");
  assert.is(stateAfter({}, { state: "Proposed" }), "Active");
  assert.is(stateAfter({ type: "Policy" }, {}), "Active");
  assert.is(stateAfter({ type: "Policy" }, {}, { [MAY_SUPERSEDE_POLICIES]: "true" }), "Superseded");
});

test("where records can need a vote, one that has yet to be judged supersedes nothing", () => {
  const rule = {
    kind: "DecisionRecord",
    expression: "false",
    action: "RequireApproval",
    approvers: { role: "pm" },
  };
  const states = (status, reader = "all") => {
    const view = viewOf(
      [
        recordOf("ask", { type: "Policy", rules: [rule], visibleTo: ["pm"] }),
        recordOf("old", {}, { status: { id: "judged" } }),
        recordOf("new", { provenance: { supersedes: ["old"] } }, { status }),
      ],
      reader,
    );
    return ["old", "new"].map((name) => view.stateOf(requireEntry(view, name)));
  };
  assert.equal(states({}), ["Active", "Proposed"]);
  assert.equal(states({ id: "judged" }), ["Superseded", "Active"]);
  assert.equal(states({}, []), ["Superseded", "Active"], "a hidden Policy must not show");
});

test.run();
