import { posix } from "node:path";
import { type AdrDocument, fieldName, linesOf, plainText } from "./document.ts";

/** One ADR's word that it and another are related. */
export interface Mention {
  relation: "supersedes" | "influencedBy";
  /** True when it is the other that supersedes or amends this one. */
  inverse: boolean;
  /** A path as it was linked, or a number. Neither, when the text names no ADR. */
  path?: string;
  number?: number;
  text: string;
}

const VERB =
  /\b(?<partly>part(?:ly|ially) )?(?<verb>super[sc]ede[sd]|replace[sd]|amend(?:s|ed)|extend(?:s|ed)|refine[sd]|clarifie[sd])\b(?<inPart> in part)?(?<by>[*_]* by\b)?/gi;
const ABOUT_ITSELF =
  /(?:^|[.!:] )this (?:adr|decision|record|document|proposal) (?:(?:is|was|has been|now|also|fully|partly|partially) )*(?:super[sc]ede|replace[sd]|amend)/i;
const LINK = /\[([^[\]]*)\]\(<?([^()#>]*)[^()]*\)/g;
/** Not the dot of a link's "2. Title". */
const SENTENCE_END = /(?<=(?<!\[\d{1,5})[.!]) (?=\p{Lu})/u;
const NOTHING = /^\P{L}*(n\/?a|none|nothing|no|nil|null|tbd)?\P{L}*$/iu;
const LINK_SECTIONS = /^(links|references|related.*|more information)$/;

export function mentionsIn({ fields, sections }: AdrDocument): Mention[] {
  const stated = [...fields].flatMap(([name, values]) =>
    values.map((value) => (name === "status" || name === "state" ? value : `${name} ${value}`)),
  );
  const listed = sections
    .filter(({ heading }) => heading === "" || LINK_SECTIONS.test(fieldName(heading)))
    .flatMap(({ blocks }) => linesOf(blocks))
    .filter((line) => plainText(line).search(VERB) === 0);
  // Elsewhere, only a sentence about the ADR itself counts: templates give examples in their text.
  const prose = sections
    .flatMap(({ blocks }) => blocks.map((block) => linesOf([block]).join(" ")))
    .flatMap((paragraph) => paragraph.split(SENTENCE_END))
    .filter((sentence) => ABOUT_ITSELF.test(plainText(sentence)))
    .flatMap((sentence) => mentionsOn(sentence).filter(({ path, number }) => path ?? number));
  return [...[...stated, ...listed].flatMap(mentionsOn), ...prose];
}

function mentionsOn(line: string): Mention[] {
  // A verb inside a link is part of a title.
  const verbs = [...line.replace(LINK, (link) => "#".repeat(link.length)).matchAll(VERB)];
  return verbs.flatMap(({ 0: phrase, index, groups = {} }, place): Mention[] => {
    const { partly, inPart, verb = "", by } = groups;
    const rest = line.slice(index + phrase.length, verbs[place + 1]?.index);
    const relation = /^(super|replace)/i.test(verb) && !partly && !inPart ? "supersedes" : "influencedBy";
    const mention = {
      relation,
      inverse: /d$/i.test(verb),
      text: plainText(phrase + rest).slice(0, 120),
    } as const;
    const targets = targetsIn(rest);
    if (targets.length > 0) return targets.map((target) => ({ ...mention, ...target }));
    return NOTHING.test(rest) || (mention.inverse && !by) ? [] : [mention];
  });
}

function targetsIn(text: string): Pick<Mention, "path" | "number">[] {
  const linked = [...text.matchAll(LINK)].map(([, , path = ""]) => ({ path: path.replace(/ +".*/, "") }));
  const bare = text.replace(LINK, " ");
  const files = (bare.match(/(?<![\w./-])[\w./-]+\.md\b/g) ?? []).map((path) => ({ path }));
  if (linked.length + files.length > 0) return [...linked, ...files];
  // Numbers that open the text, or that are called ADRs. Any other may be a version or a year.
  const opening = /^[\s:*_["']*(?:#?\d{1,5}(?![-./]?\d)["'\]]*(?:[,\s]|and|&)*["']?)+/.exec(bare)?.[0] ?? "";
  const numbers = [...opening.matchAll(/(\d+)/g), ...bare.matchAll(/\bADR[-_ #]*(\d{1,5})\b/gi)];
  return numbers.map(([, digits]) => ({ number: Number(digits) }));
}

/** The number that a file's name begins with, as in `0007-x.md` or `ODH-ADR-0007-x.md`, unless it is a date. */
function numberOf(path: string): number | undefined {
  const digits = /^(?:[a-z]+[-_ ]?){0,4}?(\d{1,5})(?!\d|-\d\d-\d\d)/i.exec(
    posix.basename(path).slice(0, 40),
  )?.[1];
  return digits === undefined ? undefined : Number(digits);
}

/** The one file that a mention means. Throws why there is none. */
export function resolveMention({ path, number }: Mention, from: string, paths: string[]): string {
  const folder = posix.dirname(from);
  let candidates: string[];
  if (path !== undefined) {
    const decoded = path.replaceAll("%20", " ").replaceAll("\\", "/");
    const exact = posix.join(folder, decoded);
    const stem = (file: string): string => posix.parse(file).name.toLowerCase();
    candidates = paths.includes(exact) ? [exact] : paths.filter((each) => stem(each) === stem(decoded));
  } else if (number !== undefined) {
    candidates = paths.filter((each) => numberOf(each) === number);
  } else throw new Error("it names no file or number");
  const beside = candidates.filter((each) => posix.dirname(each) === folder);
  const [only, ...others] = beside.length > 0 ? beside : candidates;
  if (only === undefined) throw new Error(`there is no ADR ${path ?? number}`);
  if (others.length > 0) throw new Error(`it could be ${[only, ...others].slice(0, 4).join(" or ")}`);
  if (only === from) throw new Error("it is the ADR itself");
  return only;
}
