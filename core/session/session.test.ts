import * as fc from "fast-check";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { BUILT_IN_RULES, ClaimIndex, MAX_MATCHES, RuleMatcher } from "./dependencies.ts";
import { MESSAGE_TYPES } from "./messages.ts";
import { planPrompt, planReply, stepsByRules, writePlan } from "./plan.ts";
import { MAX_ENTRIES, VoteTally } from "./tally.ts";
import { termsHash } from "./terms.ts";

const users = (...names) => names.map((user) => ({ user }));

/** Each line is "author type[@proposal] [content]". An author sits for the participant of that name, or for any role. */
function play(terms, ...lines) {
  const spec = coordinationSessions.spec.parse({ topic: "t", ...terms });
  const tally = new VoteTally(spec);
  for (const [index, line] of lines.entries()) {
    const [author, act, ...words] = line.split(" ");
    const [type, named] = act.split("@");
    const proposal = named && Number(named);
    const seats = spec.participants.flatMap(({ user, role }, seat) =>
      role || user === author ? [seat] : [],
    );
    const outcome = type === "settlement" ? words[0] : undefined;
    tally.hear({ index, timestamp: "", author, type, content: words.join(" "), seats, outcome, proposal });
  }
  return tally;
}
const result = (...args) => {
  const { phase, outcome } = play(...args).summary;
  return outcome || phase;
};
const three = { participants: users("a", "b", "c") };

test("a quorum of all seats approves, and a quorum out of reach rejects", () => {
  assert.is(result(three, "a agreement"), "Active");
  assert.is(result(three, "a agreement", "b rejection", "c agreement"), "Approved");
  assert.is(result(three, "a rejection", "b rejection"), "Rejected");
});

test("words are never a vote", () => {
  assert.is(result(three, "a concern I disagree", "b question agree?", "c proposal I agree"), "Active");
  assert.is(result(three, "a rejection I agree", "b rejection yes, approved"), "Rejected");
});

test("a vote that names a proposal counts for no other", () => {
  const proposals = ["c proposal one", "c proposal two"];
  assert.is(result(three, "a agreement@-1", "b agreement@-1"), "Approved");
  assert.is(result(three, ...proposals, "a agreement@1", "b agreement@1"), "Approved");
  assert.equal(play(three, ...proposals, "a agreement@0", "b rejection@-1").votes, []);
  assert.is(result(three, ...proposals, "a agreement@1", "a rejection@0", "b agreement"), "Approved");
});

test("the last vote counts once, an outsider's not at all, and a new proposal clears them", () => {
  assert.is(result(three, "a agreement", "a agreement", "z agreement"), "Active");
  assert.is(result(three, "a rejection", "a agreement", "b agreement"), "Approved");
  assert.equal(play(three, "a agreement", "c proposal other", "b agreement").votes, [
    { user: "b", vote: "Agree" },
  ]);
});

test("a veto cannot be outrun", () => {
  const terms = { participants: [...users("a", "b"), { user: "v", veto: true }] };
  assert.is(result(terms, "a agreement", "b agreement"), "Active");
  assert.is(result(terms, "a agreement", "b agreement", "v rejection"), "Rejected");
  assert.is(result(terms, "a agreement", "v agreement"), "Approved");
});

test("a role's seats go to the first who vote or claim, not to those who only talk", () => {
  const terms = { participants: [{ role: "pm", count: 2 }], quorumPercent: 100 };
  assert.is(result(terms, "x question why", "a agreement", "b agreement"), "Approved");
  assert.is(result(terms, "x claim", "x proposal p", "a agreement", "b agreement"), "Active");
  assert.is(result(terms, "x claim", "x leave", "a agreement", "b agreement"), "Approved");
});

test("it escalates on time, on count or on request, and only then can it be settled, once", () => {
  const terms = { ...three, limits: { messages: 2 } };
  assert.is(result(terms, "a question q", "a agreement", "b rejection"), "Active");
  assert.is(result(terms, "a question q", "b concern c"), "Escalated");
  assert.is(result(terms, "tutti timeout", "a agreement", "b agreement"), "Escalated");
  assert.is(result(terms, "root settlement Approved"), "Active");
  assert.is(
    result(terms, "a escalation", "root settlement Rejected", "root settlement Approved"),
    "Rejected",
  );
});

test("whatever is said, seats are never overfilled, and an ending is final", async () => {
  const line = fc.tuple(
    fc.constantFrom(..."abcde"),
    fc.constantFrom(...MESSAGE_TYPES.slice(0, 5), "claim", "leave"),
  );
  const terms = {
    participants: [
      { user: "a", veto: true },
      { role: "pm", count: 2 },
    ],
  };
  const property = fc.property(fc.array(line, { maxLength: 30 }), fc.array(line), (first, more) => {
    const [before, after] = [first, [...first, ...more]].map((lines) =>
      play(terms, ...lines.map((parts) => parts.join(" "))),
    );
    assert.ok(after.summary.seats[0].holders.length <= 2);
    if (before.endings.length > 0) assert.equal(after.summary, before.summary);
    if (after.summary.outcome === "Approved")
      assert.ok(after.votes.some(({ user, vote }) => user === "a" && vote === "Agree"));
  });
  await fc.assert(property, { seed: 1, numRuns: 300 });
});

const book = new RuleMatcher([...BUILT_IN_RULES, { name: "billing", keywords: ["price list"] }]);
const claim = (id, repository, title) => ({ id, repository, title, description: "", peer: "p" });

test("rules match whole words and phrases, in any case and number", () => {
  assert.equal(book.match("Rapid capital growth; the author's stable price"), []);
  assert.equal(book.match("New Endpoints for the price-list, with SQL migrations"), [
    "database schema",
    "API contract",
    "billing",
  ]);
});

test("only tasks claimed in different repositories depend on each other, and only so many", () => {
  const index = new ClaimIndex(book);
  assert.equal(index.add(claim("1", "api", "Define the auth API")), []);
  assert.equal(index.add(claim("2", "api", "Version the API")), []);
  index.remove("2");
  const found = index.add(claim("3", "web", "Call the auth endpoint"));
  assert.equal(
    found.map(({ other, rules }) => [other.id, rules]),
    [["1", ["API contract", "security"]]],
  );
  for (let id = 10; id < 100; id++)
    assert.ok(index.add(claim(`${id}`, `r${id}`, "api")).length <= MAX_MATCHES);
});

test("a plan puts foundations first, and a model cannot drop or invent a task", () => {
  const tasks = [
    claim("1", "web", "Restyle\nthe page"),
    claim("2", "api", "Add an endpoint"),
    claim("3", "db", "Add a column"),
  ];
  assert.is(
    writePlan(tasks, stepsByRules(tasks, book)),
    "1. db#3: Add a column (p) - database schema\n2. api#2: Add an endpoint (p) - API contract\n3. web#1: Restyle the page (p)",
  );
  const accepts = (...order) =>
    planReply(tasks).safeParse({ steps: order.map((task) => ({ task })) }).success;
  assert.equal(
    [accepts(2, 0, 1), accepts(0, 1), accepts(0, 1, 1), accepts(0, 1, 3)],
    [true, false, false, false],
  );
});

test("a vote that is changed without end escalates the session", () => {
  const dithering = Array(MAX_ENTRIES).fill("a agreement");
  assert.is(result(three, ...dithering.slice(1)), "Active");
  assert.match(play(three, ...dithering).summary.message, "after 4096 votes and claims");
});

test("the hash of a session's terms is the one that stored votes carry", () => {
  const hashOf = (terms) => termsHash(coordinationSessions.spec.parse({ topic: "t", ...three, ...terms }));
  const approval = { binding: "b", policy: "p", submitter: "s", peers: false };
  const others = [{ topic: "u" }, { participants: users("a") }, { quorumPercent: 1 }, { approval }];
  assert.is(hashOf({}), "ed1c269c10362ba29e132572cefa19eccdd88040047c31cedc4729210e5204d1");
  assert.is(new Set([{}, ...others].map(hashOf)).size, 5);
});

test("the model that plans sees no credential", () => {
  assert.not.match(
    planPrompt("t", [{ repository: "r", id: "1", title: "password=hunter2" }]).user,
    "hunter2",
  );
});

test.run();
