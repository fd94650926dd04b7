import { clip } from "../../../crds/fields.ts";
import { type DecisionDraft, RECORD_LIMITS } from "../../../crds/schemas/decision.ts";
import { fieldName, linesOf, plainText, type Section } from "./document.ts";

type Alternative = NonNullable<DecisionDraft["alternatives"]>[number];

/** MADR lists the winner among these. */
const OPTIONS = /^(considered options|options( considered)?)$/;
const LOSERS =
  /^((considered|rejected|other) alternatives|alternatives?( considered| rejected| approaches)?|(rejected|other) options)$/;
const CHOSEN = /^chosen option:?\s*(.+?)(?:,? because\b.*)?$/i;

/** The options that lost, and a doubt if the winner cannot be told from them. */
export function alternativesIn(sections: Section[]): { alternatives: Alternative[]; doubt?: string } {
  const losers = listedUnder(sections, LOSERS);
  const options = listedUnder(sections, OPTIONS);
  const chosen = sections
    .flatMap(({ blocks }) => linesOf(blocks))
    .map((line) => CHOSEN.exec(plainText(line))?.[1])
    .find(Boolean);
  const winners = winnersAmong(options, fieldName(chosen ?? ""));
  if (options.length > 0 && winners.length !== 1) {
    return {
      alternatives: losers,
      doubt: "cannot tell which option was chosen, so none is imported as turned down",
    };
  }
  const turnedDown = options
    .filter((option) => option !== winners[0])
    .map((option) => ({ ...option, reason: objectionsTo(option, sections) || option.reason }));
  return { alternatives: [...turnedDown, ...losers] };
}

function winnersAmong(options: Alternative[], chosen: string): Alternative[] {
  if (!chosen) return [];
  const exact = options.filter(({ statement }) => fieldName(statement) === chosen);
  const within = (part: string, whole: string): boolean => ` ${whole} `.includes(` ${part} `);
  if (exact.length > 0) return exact;
  return options.filter(
    ({ statement }) => within(chosen, fieldName(statement)) || within(fieldName(statement), chosen),
  );
}

/** The subheadings of a section, or else its list. */
function listedUnder(sections: Section[], heading: RegExp): Alternative[] {
  const place = sections.findIndex((section) => heading.test(fieldName(section.heading)));
  const section = sections[place];
  if (!section) return [];
  const after = sections.slice(place + 1);
  const end = after.findIndex(({ depth }) => depth <= section.depth);
  const children = after
    .slice(0, end < 0 ? undefined : end)
    .filter(({ depth }) => depth === section.depth + 1);
  const items = section.blocks.flatMap((block) => (block.type === "list" ? block.items : []));
  const pairs =
    children.length > 0
      ? children.map(({ heading: title, blocks }) => [title, linesOf(blocks).join(" ")])
      : items.map(({ text }) => plainText(text).split(/(?<!^option \w{1,2}): | [-–—] /i));
  return pairs
    .map(([statement = "", ...reason]) => ({
      statement: clip(plainText(statement), RECORD_LIMITS.statement),
      reason: clip(plainText(reason.join(": ")), RECORD_LIMITS.reason),
    }))
    .filter(({ statement }) => statement !== "");
}

function objectionsTo({ statement }: Alternative, sections: Section[]): string {
  const objections = sections
    .filter(({ heading }) => fieldName(heading) === fieldName(statement))
    .flatMap(({ blocks }) => linesOf(blocks))
    .flatMap((line) => /^bad,? because (.+)/i.exec(plainText(line))?.[1] ?? []);
  return clip(objections.join("; "), RECORD_LIMITS.reason);
}
