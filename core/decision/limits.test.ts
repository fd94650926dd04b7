import { test } from "uvu";
import * as assert from "uvu/assert";
import { decisionSpec } from "../../crds/schemas/decision.ts";
import { coordinationSessions } from "../../crds/schemas/session.ts";
import { describeIssues } from "../lib/errors.ts";
import { messageRequest } from "../session/messages.ts";
import { bundleRequest, checkRequest, walkRequest } from "./api.ts";
import { check } from "./check.ts";
import { recordOf, viewOf } from "./fixtures.ts";

const text = (length) => "x".repeat(length);
const times = (item) => (length) => Array(length).fill(item);
const RECORD = [decisionSpec, { statement: "s" }];
const SESSION = [coordinationSessions.spec, { topic: "t", participants: [{ user: "u" }] }];

test("input at a limit is taken, and past it is refused by field and figure", () => {
  for (const [schema, rest, field, limit, make] of [
    [...RECORD, "statement", 1024, text],
    [...RECORD, "rationale", 16_384, text],
    [...RECORD, "visibleTo", 32, times("pm")],
    [...RECORD, "rules", 16, times({ expression: "true" })],
    [...SESSION, "participants", 64, times({ user: "u" })],
    [...SESSION, "tasks", 32, times({ repository: "r", id: "1", title: "t" })],
    [messageRequest, { type: "question" }, "content", 16_384, text],
    [checkRequest, {}, "query", 4096, text],
    [walkRequest, { start_id: "a" }, "max_hops", 1000, Number],
    [bundleRequest, {}, "query", 4096, text],
    [bundleRequest, { query: "q" }, "max_hops", 10, Number],
    [bundleRequest, { query: "q" }, "top_k", 50, Number],
  ]) {
    assert.ok(schema.safeParse({ ...rest, [field]: make(limit) }).success, field);
    const { error } = schema.safeParse({ ...rest, [field]: make(limit + 1) });
    assert.match(describeIssues(error), new RegExp(`${field}.*${limit}`));
  }
});

test("a check gives five matches at most, and reads 48 distinct words", () => {
  const statement = "Cache thumbnails in Memcached";
  const view = viewOf([..."abcdefg"].map((name) => recordOf(name, { statement, state: "Rejected" })));
  assert.is(check(view, { query: statement }).matches.length, 5);
  const words = Array.from({ length: 48 }, (_, index) => `w${index}`).join(" ");
  const scores = (query) => view.catalog.text.scorer(query, view.readable)(view.find("a")[0].passages[0]);
  assert.is(scores(`${words} ${statement}`), 0);
  assert.ok(scores(`${statement} ${words}`) > 0);
});

test.run();
