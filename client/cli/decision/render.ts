import type { Bundle, CheckReply, WalkReply } from "../../../core/decision/api.ts";
import { plain, table } from "../output.ts";

type Step = WalkReply["visited"][number];

const UPSTREAM = { supersedes: "supersedes", derived_from: "derived from", influenced_by: "influenced by" };
const DOWNSTREAM = { supersedes: "superseded by", derived_from: "led to", influenced_by: "influenced" };

function label({ name, type, state, outcome, statement }: WalkReply["start"]): string {
  return plain(`${name} (${type}, ${outcome ?? state}): ${statement}`);
}

/** Each record once, under the one that it was first reached from. */
export function drawWalk({ start, visited, truncated }: WalkReply, downstream = false): string {
  const under = Map.groupBy(visited, ({ via }) => via);
  const words = downstream ? DOWNSTREAM : UPSTREAM;
  const branches = (name: string, indent: string): string[] =>
    (under.get(name) ?? []).flatMap((step: Step, place, all) => {
      const last = place === all.length - 1;
      const line = `${indent}${last ? "└─" : "├─"} ${words[step.relation]} ${label(step)}`;
      return [line, ...branches(step.name, `${indent}${last ? "   " : "│  "}`)];
    });
  return [label(start), ...branches(start.name, ""), ...(truncated ? ["… and more"] : [])].join("\n");
}

export function describeCheck({ tried_before, reason, matches }: CheckReply): string {
  if (!tried_before) return `Not tried before. ${reason}`;
  const rows = matches.map(({ name, verdict, score, statement }) => [
    name,
    verdict.replace("_", " "),
    score.toFixed(2),
    statement,
  ]);
  return `Tried before. ${plain(reason)}\n\n${table(["RECORD", "VERDICT", "SCORE", "IDEA"], rows)}`;
}

export function describeBundle(bundle: Bundle): string {
  const { timeline, constraints_summary, goal_alignment, suggested_actions, escalation } = bundle;
  const section = (title: string, lines: string[]): string[] =>
    lines.length === 0 ? [] : [[`${title}:`, ...lines.map((line) => `  ${plain(line)}`)].join("\n")];
  const rows = timeline.map((item) => [
    item.timestamp.slice(0, 10),
    item.name,
    item.lifecycle_state,
    item.relation_to_start,
    item.score.toFixed(2),
    item.statement,
  ]);
  const policies = constraints_summary.map(
    ({ name, summary, violated_by }) =>
      `${name}: ${summary}${violated_by.length > 0 ? ` Violated by ${violated_by.join(", ")}.` : ""}`,
  );
  const actions = suggested_actions.map(
    ({ type, description, source }) =>
      `${type}: ${description}${source === "model" ? " (a model's suggestion)" : ""}`,
  );
  return [
    plain(bundle.summary),
    ...(rows.length > 0 ? [table(["DATE", "RECORD", "STATE", "RELATION", "SCORE", "STATEMENT"], rows)] : []),
    ...section("Policies", policies),
    ...section("Evidence", bundle.key_evidence_refs),
    ...section("Goals", goal_alignment.score === null ? [] : goal_alignment.reasons),
    ...section("Next", actions),
    ...section("Escalate to", escalation.required ? escalation.who : []),
  ].join("\n\n");
}
