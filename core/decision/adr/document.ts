import { Lexer, type MarkedToken, type Tokens } from "marked";
import { parse } from "yaml";
import { messageOf } from "../../lib/errors.ts";

export interface Section {
  /** Empty for what comes before the first heading under the title. */
  heading: string;
  depth: number;
  blocks: MarkedToken[];
}

/** A Markdown ADR taken apart, whatever its template. */
export interface AdrDocument {
  title: string;
  /** By lower-case name, such as `superseded by`, from wherever the template puts them. */
  fields: Map<string, string[]>;
  sections: Section[];
}

const FRONT_MATTER = /^\s*---[ \t]*\n([\s\S]*?\n)?(?:---|\.\.\.)[ \t]*(?:\n|$)/;
const FIELD =
  /^(status|state|date|decision date|date of decision|decided|created|deciders|decision makers|authors?|tags|changelog|super[sc]edes|super[sc]eded by|replaces|replaced by|amends|amended by|extends)$/;
const FIELD_LINE = /^([^:|]{1,40}):(.*)$/;
const PART = /^(status|context( and problem statement)?|date|decision|summary)$/;
const FIELD_HOLDERS = /^(|metadata|meta|status|state|header)$/;

export function fieldName(text: string): string {
  return plainText(text)
    .toLowerCase()
    .replace(/[^\p{L}\p{N}]+/gu, " ")
    .trim();
}

/** Markdown as it reads: no emphasis, no link targets, nothing struck out. */
export function plainText(markdown: string): string {
  return markdown
    .replace(/~~[^~]*~~/g, "")
    .replace(/!?\[([^[\]]*)\]\([^()]*\)/g, "$1")
    .replace(/[*`]+|(?<![\p{L}\p{N}])_+|_+(?![\p{L}\p{N}])/gu, "")
    .replace(/\\(?=[^\w\s])/g, "")
    .replace(/\s+/g, " ")
    .trim();
}

/** The lines of prose, lists and quotes, without their bullets. Code is only ever an example. */
export function linesOf(blocks: MarkedToken[]): string[] {
  return blocks
    .filter(({ type }) => type === "paragraph" || type === "list" || type === "blockquote")
    .flatMap(({ raw }) => raw.split(/\n|<br ?\/?>/))
    .map((line) => line.replace(/^[\s>]*(?:[-*+•]\s+)?/, "").trim())
    .filter(Boolean);
}

export function isFieldSection({ heading }: Section): boolean {
  return (
    FIELD.test(fieldName(heading.split(":", 1)[0] ?? "")) ||
    (heading !== "" && FIELD_HOLDERS.test(fieldName(heading)))
  );
}

/** Whether a block holds fields and no prose. */
export function isFieldBlock(block: MarkedToken): boolean {
  return fieldsIn([block]).length > 0;
}

export function parseDocument(text: string): AdrDocument {
  const source = text.replace(/\r\n?/g, "\n").replaceAll("\u00a0", " ");
  const [matched = "", yaml = ""] = FRONT_MATTER.exec(source) ?? [];
  const front = frontMatter(yaml);
  const body = source.slice(matched.length).replace(/<!--[\s\S]*?(?:-->|$)/g, "");
  const { title, sections } = split(
    Lexer.lex(body) as MarkedToken[],
    front.find(([name]) => name === "title")?.[1],
  );
  const fields = new Map<string, string[]>();
  for (const [name, value] of [
    ...front.filter(([name]) => FIELD.test(name)),
    ...sections.flatMap(fieldsOf),
  ]) {
    if (value.trim()) fields.set(name, [...(fields.get(name) ?? []), value.trim()]);
  }
  return { title: plainText(title), fields, sections };
}

type Field = [name: string, value: string];

function frontMatter(yaml: string): Field[] {
  try {
    // Every value stays text, so that 0009 keeps its zeros and a date its spelling.
    const data: unknown = parse(yaml, { schema: "failsafe", logLevel: "error" });
    return Object.entries(typeof data === "object" ? (data ?? {}) : {}).flatMap(([name, value]) =>
      [value]
        .flat()
        .map((each): Field => [fieldName(name), typeof each === "string" ? each : JSON.stringify(each)]),
    );
  } catch (error) {
    throw new Error(`its front matter is not YAML: ${messageOf(error).split("\n", 1)[0]}`);
  }
}

/** The first heading is the title, unless it is plainly a part of the ADR or the front matter has a better one. */
function split(blocks: MarkedToken[], statedTitle = ""): { title: string; sections: Section[] } {
  const first = blocks.find((block): block is Tokens.Heading => block.type === "heading");
  const isTitle = first && !PART.test(fieldName(first.text)) && (first.depth === 1 || !statedTitle);
  const sections: Section[] = [{ heading: "", depth: 0, blocks: [] }];
  for (const block of blocks) {
    if (block.type !== "heading") sections.at(-1)?.blocks.push(block);
    else if (block !== first || !isTitle)
      sections.push({ heading: block.text, depth: block.depth, blocks: [] });
  }
  return { title: isTitle ? first.text : statedTitle, sections };
}

/** Fields count only above the first heading or under one meant for them: further down they are examples. */
function fieldsOf({ heading, blocks }: Section): Field[] {
  const name = fieldName(heading);
  const inHeading = fieldOnLine(heading);
  const labelled = FIELD_HOLDERS.test(name) || inHeading ? fieldsIn(blocks) : [];
  const owner = inHeading?.[0] ?? (FIELD.test(name) ? name : undefined);
  const bare = owner ? linesOf(blocks).filter((line) => labelled.length === 0 || !fieldOnLine(line)) : [];
  return [...(inHeading ? [inHeading] : []), ...bare.map((line): Field => [owner ?? "", line]), ...labelled];
}

function fieldsIn(blocks: MarkedToken[]): Field[] {
  const inTables = blocks.flatMap((block) => (block.type === "table" ? fieldsInTable(block) : []));
  return [
    ...linesOf(blocks)
      .map(fieldOnLine)
      .filter((field) => field !== undefined),
    ...inTables,
  ];
}

function fieldOnLine(line: string): Field | undefined {
  const [, label = "", value = ""] = FIELD_LINE.exec(line) ?? [];
  return FIELD.test(fieldName(label)) ? [fieldName(label), value.replace(/^[*_]+\s/, "")] : undefined;
}

/** Names stand down the first column, or else along the top. */
function fieldsInTable({ header, rows }: Tokens.Table): Field[] {
  const known = ([name]: Field): boolean => FIELD.test(name);
  const down = [header, ...rows]
    .map((row): Field => [fieldName(row[0]?.text ?? ""), row[1]?.text ?? ""])
    .filter(known);
  const along = header
    .map((cell, column): Field => [fieldName(cell.text), rows.at(-1)?.[column]?.text ?? ""])
    .filter(known);
  return along.length > down.length ? along : down;
}
