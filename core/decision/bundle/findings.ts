// What a bundle concludes from its records: constraints, escalation, alignment and actions.
import { RECORDED_BY } from "../../../crds/schemas/decision.ts";
import { counted } from "../../lib/text.ts";
import { type BundleContent, lower, type SuggestedAction } from "../api.ts";
import { verdictOn } from "../check.ts";
import { byName, type CatalogEntry } from "../entry.ts";
import { rounded, similarityTo } from "../search/similarity.ts";
import type { CatalogView } from "../view.ts";
import { askLike, type EmbeddingQuery, statementOf } from "./selection.ts";

const GOALS_NAMED = 3;
const LOW_CONFIDENCE_PERCENT = 50;

function unique<T>(items: T[]): T[] {
  return [...new Set(items)];
}

function ownerOf({ record }: CatalogEntry): string | null {
  const { actor } = record.spec;
  return actor?.role || actor?.id || record.metadata.annotations?.[RECORDED_BY] || null;
}

function violatedBy(view: CatalogView, entry: CatalogEntry): CatalogEntry[] {
  return unique(view.violationsOf(entry).flatMap(({ policy }) => view.find(policy)));
}

/** The Policies that the records are, name or break; the broken ones first. */
export function constraintsOn(
  view: CatalogView,
  entries: CatalogEntry[],
): BundleContent["constraints_summary"] {
  const named = entries
    .flatMap(({ record }) => record.spec.constraints ?? [])
    .flatMap((name) => view.find(name));
  const broken = entries.flatMap((entry) => violatedBy(view, entry));
  const policies = [...broken, ...named, ...entries.filter(({ record }) => record.spec.type === "Policy")];
  return unique(policies).map((policy) => ({
    policy_id: policy.id,
    name: policy.name,
    summary: policy.record.spec.statement,
    violated_by: entries.filter((entry) => violatedBy(view, entry).includes(policy)).map(({ name }) => name),
  }));
}

/** A Policy's approvers, or else whoever made it. */
function guardiansOf(policy: CatalogEntry): string[] {
  const roles = policy.record.spec.rules?.flatMap(({ approvers }) => approvers?.role ?? []) ?? [];
  const owner = ownerOf(policy);
  return roles.length === 0 && owner ? [owner] : roles;
}

export function escalationFor(view: CatalogView, entries: CatalogEntry[]): BundleContent["escalation"] {
  const broken = unique(entries.flatMap((entry) => violatedBy(view, entry)));
  return { required: broken.length > 0, who: unique(broken.flatMap(guardiansOf)) };
}

export function alignmentOf(
  view: CatalogView,
  start: CatalogEntry | undefined,
  embedding?: EmbeddingQuery,
): BundleContent["goal_alignment"] {
  const goals = view.activeGoals();
  if (goals.length === 0) return { score: null, reasons: ["No active record is tagged goal."] };
  const similarity = start ? similarityTo(view, askLike(start, embedding)) : () => 0;
  const served = goals
    .map((goal) => ({ goal, score: rounded(similarity(statementOf(goal))) }))
    .filter(({ score }) => score > 0)
    .sort((one, other) => other.score - one.score || byName(one.goal, other.goal))
    .slice(0, GOALS_NAMED);
  const reasons = served.map(
    ({ goal, score }) => `${score} like the goal ${goal.name}: ${goal.record.spec.statement}`,
  );
  return {
    score: served[0]?.score ?? 0,
    reasons:
      served.length > 0
        ? reasons
        : [`It has nothing in common with the ${counted(goals.length, "active goal")}.`],
  };
}

export function summaryOf(view: CatalogView, [start, ...others]: CatalogEntry[]): string {
  if (!start) return "No record is about this.";
  const { type, statement, outcome } = start.record.spec;
  const successors = view.successorsOf(start).slice(0, 3);
  const deadEnds = others.filter((entry) => verdictOn(view, statementOf(entry))).length;
  const broken = unique([start, ...others].flatMap((entry) => violatedBy(view, entry))).length;
  return [
    `${start.name} (${lower(type)}, ${lower(outcome ?? view.stateOf(start))}): ${statement.replace(/(?<![.!?])$/, ".")}`,
    successors.length > 0 && `Superseded by ${successors.map(({ name }) => name).join(", ")}.`,
    `${counted(others.length, "related record")}${deadEnds > 0 ? `, ${deadEnds} of them rejected, superseded or failed` : ""}.`,
    broken > 0 && `Policies violated: ${broken}.`,
  ]
    .filter(Boolean)
    .join(" ");
}

/** What follows from the records alone. Confidence is 1 for a fact, and less for a rule of thumb. */
export function actionsFor(view: CatalogView, entries: CatalogEntry[]): SuggestedAction[] {
  const [start] = entries;
  if (!start) return [action("research", "Nothing is recorded about this: record what you find.", null, 0.5)];
  const escalations = entries.flatMap((entry) =>
    violatedBy(view, entry).map((policy) =>
      action(
        "escalate",
        `${entry.name} violates the policy ${policy.name}.`,
        guardiansOf(policy)[0] ?? null,
        1,
      ),
    ),
  );
  const failures = entries
    .filter(({ record }) => record.spec.outcome === "Failed")
    .map((entry) =>
      action("research", `Find out why ${entry.name} failed before trying it again.`, ownerOf(entry), 0.7),
    );
  return [...escalations, ...nextStepsFor(view, start), ...failures];
}

function nextStepsFor(view: CatalogView, start: CatalogEntry): SuggestedAction[] {
  const { name, record } = start;
  const state = view.stateOf(start);
  const [successor] = view.successorsOf(start);
  if (successor)
    return [action("review", `Read ${successor.name}, which supersedes ${name}.`, ownerOf(successor), 1)];
  if (state === "Proposed")
    return [action("review", `${name} is still only proposed: decide on it.`, ownerOf(start), 0.7)];
  if (state === "Rejected")
    return [action("defer", `${name} was rejected: wait until its reasons change.`, null, 0.7)];
  const sure = record.spec.metrics?.confidencePercent ?? 100;
  if (state !== "Active" || sure >= LOW_CONFIDENCE_PERCENT) return [];
  return [action("experiment", `${name} was decided at ${sure}% confidence: test it.`, ownerOf(start), 0.5)];
}

function action(
  type: SuggestedAction["type"],
  description: string,
  assignee: string | null,
  confidence: number,
): SuggestedAction {
  return { type, description, assignee, confidence, source: "records" };
}
