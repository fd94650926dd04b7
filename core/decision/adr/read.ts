import { posix } from "node:path";
import { clip } from "../../../crds/fields.ts";
import { type DecisionDraft, RECORD_LIMITS } from "../../../crds/schemas/decision.ts";
import { alternativesIn } from "./alternatives.ts";
import { type DateOrder, type DateReading, readDate } from "./date.ts";
import {
  type AdrDocument,
  fieldName,
  isFieldBlock,
  isFieldSection,
  parseDocument,
  plainText,
} from "./document.ts";
import { type Mention, mentionsIn } from "./links.ts";
import { type AdrStatus, readStatus } from "./status.ts";

/** One ADR, before its links are followed. */
export interface Adr {
  path: string;
  status: AdrStatus;
  spec: DecisionDraft;
  mentions: Mention[];
  doubts: string[];
}

const NUMBERING =
  /^(?:\[?(?:[A-Z]+-)*ADR[-_ #]*(?:[A-Z]+-)?\d+\]?\s*[-–—.:]?|\d{1,5}\s*(?:[.:]|\s[-–—])|0\d+)\s+/i;

/** Throws when the text is no ADR at all. */
export function readAdr(path: string, text: string, dateOrder?: DateOrder): Adr {
  const document = parseDocument(text);
  const statement = document.title.replace(NUMBERING, "");
  if (!statement) throw new Error("it has no title: give it a line such as `# Use PostgreSQL`");
  const valuesOf = (...names: string[]): string[] => names.flatMap((name) => document.fields.get(name) ?? []);
  const { status, ...aboutStatus } = readStatus(valuesOf("status", "state"));
  const { date, ...aboutDate } = dateOf(document, path, dateOrder);
  const { alternatives, ...aboutOptions } = alternativesIn(document.sections);
  const doubts = [aboutStatus, aboutDate, aboutOptions].flatMap(({ doubt }) => doubt ?? []);
  const fit = <Value extends string | unknown[]>(what: string, value: Value, limit: number): Value => {
    if (value.length > limit) doubts.push(`its ${what} cut from ${value.length} to ${limit}`);
    return (typeof value === "string" ? clip(value, limit) : value.slice(0, limit)) as Value;
  };
  const tags = valuesOf("tags").flatMap((value) => plainText(value).split(/\s*[,;]\s*/));
  const deciders = valuesOf("deciders", "decision makers", "author", "authors").map(plainText);
  const spec = {
    statement: fit("title's characters were", statement, RECORD_LIMITS.statement),
    rationale: fit("text's characters were", proseOf(document), RECORD_LIMITS.rationale),
    decidedAt: date,
    actor: { id: fit("deciders' characters were", deciders.join(", "), 512) },
    alternatives: fit("alternatives were", alternatives, RECORD_LIMITS.list),
    evidence: [path],
    tags: fit("tags were", tags.filter(Boolean), RECORD_LIMITS.list).map((tag) =>
      fit("tag's characters were", tag, 63),
    ),
  };
  return { path, status, spec, mentions: mentionsIn(document), doubts };
}

function dateOf({ fields }: AdrDocument, path: string, order?: DateOrder): DateReading {
  const [stated] = ["decision date", "date of decision", "decided", "date", "created"].flatMap(
    (name) => fields.get(name) ?? [],
  );
  if (stated) return readDate(stated, order);
  // log4brains names its files after the day.
  const inName = /^\d{4}-?\d\d-?\d\d(?!\d)/.exec(posix.basename(path))?.[0];
  if (inName) return readDate(inName);
  const [earliest] = ["changelog", "status"]
    .flatMap((name) => fields.get(name) ?? [])
    .flatMap((line) => readDate(line, order).date ?? [])
    .sort();
  if (!earliest) return { doubt: "it has no date; left out" };
  return {
    date: earliest,
    doubt: `it has no date field; took ${earliest.slice(0, 10)}, the earliest in its history`,
  };
}

/** All but the status, dates and links, which change when an ADR is superseded, as a record must not. */
function proseOf({ sections }: AdrDocument): string {
  return sections
    .filter((section) => !isFieldSection(section) && fieldName(section.heading) !== "links")
    .map(({ heading, depth, blocks }) => {
      const text = blocks
        .flatMap((block) => (!heading && isFieldBlock(block) ? [] : block.raw))
        .join("")
        .trim();
      return heading ? `${"#".repeat(depth)} ${heading}\n\n${text}`.trim() : text;
    })
    .filter(Boolean)
    .join("\n\n")
    .replace(/(?<![ \t])[ \t]+$/gm, "")
    .replace(/\n{3,}/g, "\n\n");
}
