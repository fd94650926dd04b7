import { posix } from "node:path";
import { type DecisionDraft, RECORD_LIMITS } from "../../../crds/schemas/decision.ts";
import { messageOf } from "../../lib/errors.ts";
import { digest, withoutDefaults } from "../id.ts";
import type { DateOrder } from "./date.ts";
import { type Mention, resolveMention } from "./links.ts";
import { type Adr, readAdr } from "./read.ts";

export interface AdrFile {
  /** Within the folder, with forward slashes. */
  path: string;
  /** Throws when the file cannot be read. */
  read(): string;
}

interface Remark {
  path: string;
  /** `error`: the file was not imported. `warning`: a part was not. `skipped`: it is not meant as an ADR. */
  level: "error" | "warning" | "skipped";
  message: string;
}

export interface Imported {
  records: { name: string; spec: DecisionDraft }[];
  remarks: Remark[];
}

export interface ImportOptions {
  prefix?: string | undefined;
  dateOrder?: DateOrder | undefined;
}

type Links = Record<Mention["relation"], Set<string>>;

const MARKDOWN = /\.(md|markdown|mdx)$/i;
const NOT_AN_ADR =
  /^(readme|_?index|toc|contributing|changelog|((\d+|x+|n+|adr|odh)[-_])*template([-_](short|bare|minimal))*)$/i;
const TOO_DEEP = "its quotes or lists are nested too deeply";
const MAX_NAME_LENGTH = 200;

/** Turns a folder of ADRs into records, and says what it could not read. */
export function importAdrs(files: AdrFile[], options: ImportOptions = {}): Imported {
  const remarks: Remark[] = [];
  const adrs = files.flatMap(({ path, read }) => {
    try {
      const excuse = whyNotAnAdr(path);
      if (!excuse) return [readAdr(path, read(), options.dateOrder)];
      remarks.push({ path, level: "skipped", message: excuse });
    } catch (error) {
      remarks.push({
        path,
        level: "error",
        message: error instanceof RangeError ? TOO_DEEP : messageOf(error),
      });
    }
    return [];
  });
  const names = namesFor(adrs, options.prefix ?? "");
  const links = follow(adrs);
  const inForce = adrs.filter(({ status }) => status !== "Proposed" && status !== "Rejected");
  const replaced = new Set(inForce.flatMap(({ path }) => [...(links.get(path)?.supersedes ?? [])]));
  const records = adrs.map((adr) => {
    const named = (relation: keyof Links): string[] => {
      const all = [...(links.get(adr.path)?.[relation] ?? [])].map((path) => names.get(path) ?? "").sort();
      if (all.length > RECORD_LIMITS.links)
        adr.doubts.push(`only ${RECORD_LIMITS.links} of its links were kept`);
      return all.slice(0, RECORD_LIMITS.links);
    };
    const provenance = { supersedes: named("supersedes"), influencedBy: named("influencedBy") };
    const spec = withoutDefaults({ state: stateOf(adr, replaced.has(adr.path)), ...adr.spec, provenance });
    for (const message of new Set(adr.doubts)) remarks.push({ path: adr.path, level: "warning", message });
    return { name: names.get(adr.path) ?? "", spec };
  });
  return { records, remarks };
}

function whyNotAnAdr(path: string): string | undefined {
  if (!MARKDOWN.test(path)) return "not Markdown";
  return NOT_AN_ADR.test(posix.parse(path).name) ? "an index or a template, by its name" : undefined;
}

/** A superseded record keeps the state that it was written in: its successor's link does the rest. */
function stateOf({ status, doubts }: Adr, replaced: boolean): DecisionDraft["state"] {
  if (status !== "Superseded") return status;
  if (replaced) return "Active";
  doubts.push("it is superseded, but by no accepted ADR here; imported as Archived");
  return "Archived";
}

/** Each ADR's parents, whichever of the two mentions the other. */
function follow(adrs: Adr[]): Map<string, Links> {
  const paths = adrs.map(({ path }) => path);
  const links = new Map(
    paths.map((path): [string, Links] => [path, { supersedes: new Set(), influencedBy: new Set() }]),
  );
  for (const { path, mentions, doubts } of adrs) {
    for (const mention of mentions) {
      try {
        const other = resolveMention(mention, path, paths);
        const [child, parent] = mention.inverse ? [other, path] : [path, other];
        links.get(child)?.[mention.relation].add(parent);
      } catch (error) {
        doubts.push(`cannot follow "${mention.text.toLowerCase()}": ${messageOf(error)}`);
      }
    }
  }
  return links;
}

/** From the whole path, since numbers repeat across folders. */
function namesFor(adrs: Adr[], prefix: string): Map<string, string> {
  const slugs = adrs.map(({ path }) => ({ path, slug: slugOf(`${prefix} ${path.replace(MARKDOWN, "")}`) }));
  const alike = Map.groupBy(slugs, ({ slug }) => slug);
  return new Map(
    slugs.map(({ path, slug }) => {
      const distinct = slug !== "" && alike.get(slug)?.length === 1;
      return [path, distinct ? slug : `${slug || "adr"}-${digest(path).slice(0, 8)}`];
    }),
  );
}

function slugOf(text: string): string {
  return text
    .normalize("NFKD")
    .replace(/\p{M}+/gu, "")
    .toLowerCase()
    .replace(/[^a-z0-9]+/g, "-")
    .slice(0, MAX_NAME_LENGTH)
    .replace(/^-|-$/g, "");
}
