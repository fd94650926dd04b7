import { clip } from "../../crds/fields.ts";
import type { CheckReply } from "./api.ts";
import { type Passage, textOf } from "./entry.ts";
import { closest, type Question, rounded, SAME_IDEA } from "./search/similarity.ts";
import type { CatalogView } from "./view.ts";

type Verdict = CheckReply["matches"][number]["verdict"];

const MAX_MATCHES = 5;

/** How an idea came to nothing, if it did. */
export function verdictOn(view: CatalogView, { entry, alternative }: Passage): Verdict | undefined {
  const { type, outcome } = entry.record.spec;
  if (alternative >= 0) return "rejected_alternative";
  if (outcome === "Failed") return "failed";
  const state = view.stateOf(entry);
  if (state === "Rejected" || type === "Rejection") return "rejected";
  return state === "Superseded" ? "superseded" : undefined;
}

/** Whether an idea was tried or turned down before. */
export function check(view: CatalogView, question: Question): CheckReply {
  const wanted = (passage: Passage): boolean => verdictOn(view, passage) !== undefined;
  const hits = closest(view, question, { limit: 2 * MAX_MATCHES, wanted })
    .filter(({ score }) => score >= SAME_IDEA)
    .filter(({ item }, place, all) => all.findIndex((hit) => hit.item.entry === item.entry) === place)
    .slice(0, MAX_MATCHES);
  const best = hits[0]?.item;
  return {
    tried_before: best !== undefined,
    matched_id: best?.entry.id ?? null,
    reason: best ? explain(view, best) : "Nothing like it was rejected, superseded or tried without success.",
    matches: hits.map(({ item, score }) => ({
      id: item.entry.id,
      name: item.entry.name,
      score: rounded(score),
      statement: textOf(item).heading,
      verdict: verdictOn(view, item) ?? "rejected",
    })),
  };
}

function explain(view: CatalogView, passage: Passage): string {
  const { entry, alternative } = passage;
  const { rationale, alternatives } = entry.record.spec;
  const idea = `"${textOf(passage).heading}"`;
  const because = (why: string | undefined): string => (why ? `: ${clip(why, 400)}` : ".");
  switch (verdictOn(view, passage)) {
    case "rejected_alternative":
      return `${idea} was turned down in ${entry.name}${because(alternatives?.[alternative]?.reason)}`;
    case "failed":
      return `${idea} failed in ${entry.name}${because(rationale)}`;
    case "superseded": {
      const [successor] = view.successorsOf(entry);
      return `${idea} (${entry.name}) was superseded by ${successor?.name}${because(successor?.record.spec.statement)}`;
    }
    default:
      return `${idea} was rejected in ${entry.name}${because(rationale)}`;
  }
}
