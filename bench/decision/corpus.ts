import { readFileSync } from "node:fs";
import { recordOf } from "../../core/decision/fixtures.ts";
import { searchTermsOf } from "../../core/decision/search/words.ts";
import type { DecisionDraft, DecisionRecord } from "../../crds/schemas/decision.ts";

export interface Idea {
  name: string;
  statement: string;
  rationale: string;
  paraphrase: string;
  /** On a nearby topic, and in no record. */
  neighbour: string;
  heldOut: boolean;
}

export const IDEAS: Idea[] = readFileSync(new URL("paraphrases.txt", import.meta.url), "utf8")
  .split("\n")
  .filter((line) => line !== "" && !line.startsWith("#"))
  .map((line, index) => {
    const [statement = "", rationale = "", paraphrase = "", neighbour = ""] = line.split(" | ");
    return { name: `idea-${index}`, statement, rationale, paraphrase, neighbour, heldOut: index % 2 === 1 };
  });

export function recordOfIdea({ name, statement, rationale }: Idea): DecisionRecord {
  return recordOf(name, { state: "Rejected", statement, rationale });
}

const INVENTED_WORDS = 20_000;
/** The ideas' own words, the most used first, so that the filler competes with them. */
const WORDS = [
  ...Map.groupBy(
    IDEAS.flatMap(({ statement, rationale, neighbour }) =>
      `${statement} ${rationale} ${neighbour}`.toLowerCase().split(/\W+/),
    ),
    (word) => word,
  ),
]
  .filter(([word]) => searchTermsOf(word).length > 0)
  .sort(([, some], [, others]) => others.length - some.length)
  .map(([word]) => word)
  .concat(Array.from({ length: INVENTED_WORDS }, (_, index) => `term${index.toString(36)}x`));

/** Seeded records of random words, drawn by Zipf's law, and linked like a real history: mostly to the recent past. */
export class Filler {
  #state = 1;

  random(): number {
    this.#state = (this.#state * 48_271) % 2_147_483_647;
    return this.#state / 2_147_483_647;
  }

  words(count: number): string {
    const offset = 10;
    const draw = (): string =>
      WORDS[Math.floor(offset * (WORDS.length / offset + 1) ** this.random() - offset)] ?? "";
    return Array.from({ length: count }, draw).join(" ");
  }

  spec(index: number): DecisionDraft {
    const earlier = (chance: number): string[] =>
      index > 0 && this.random() < chance
        ? [`record-${index - Math.ceil(index ** this.random() - 0.999)}`]
        : [];
    return {
      state: this.random() < 0.2 ? "Rejected" : "Active",
      statement: this.words(6),
      rationale: this.words(40),
      alternatives: this.random() < 0.3 ? [{ statement: this.words(5), reason: this.words(10) }] : [],
      evidence: [`https://example.com/reports/${index}`],
      provenance: {
        derivedFrom: earlier(0.9),
        influencedBy: [...earlier(0.5), ...earlier(0.3)],
        supersedes: earlier(0.1),
      },
      tags: index % 1000 === 0 ? ["goal"] : this.words(2).split(" "),
      visibleTo: this.random() < 0.1 ? [`role-${index % 5}`] : [],
    };
  }

  records(count: number): DecisionRecord[] {
    return Array.from({ length: count }, (_, index) => recordOf(`record-${index}`, this.spec(index)));
  }
}
