import { plainText } from "./document.ts";

export type AdrStatus = "Active" | "Proposed" | "Rejected" | "Archived" | "Superseded";

const WORDS: [AdrStatus, RegExp][] = [
  [
    "Active",
    /^(accepted|approved|adopted|active|agreed|decided|implemented|implementable|final|done|completed?|part(ly|ially) (super[sc]eded|replaced|implemented))\b/,
  ],
  [
    "Proposed",
    /^(proposed|proposal|pending|draft|provisional|open|tbd|wip|on hold|deferred|postponed|(in|under) (review|discussion|progress))\b/,
  ],
  ["Rejected", /^(rejected|reverted|declined|withdrawn|abandoned|cancell?ed|not (accepted|approved))\b/],
  ["Archived", /^(deprecated|obsolete|archived|retired)\b/],
  ["Superseded", /^(super[sc]eded|replaced)\b/],
];

function statusOf(text: string): AdrStatus | undefined {
  // Past any emoji, bracket or date in front.
  const words = text
    .toLowerCase()
    .replace(/^\P{L}+/u, "")
    .replaceAll("-", " ");
  return WORDS.find(([, pattern]) => pattern.test(words))?.[0];
}

/** The status that an ADR's status lines give, and what was doubtful about it. */
export function readStatus(lines: string[]): { status: AdrStatus; doubt?: string } {
  const texts = lines.map(plainText).filter(Boolean);
  if (texts.length === 0) return { status: "Proposed", doubt: "it has no status; imported as Proposed" };
  // A template's list of choices, left as it was.
  const isMenu = (text: string): boolean => text.split(/[|/]/).filter(statusOf).length > 1;
  const found = texts.flatMap((text) => (isMenu(text) ? [] : (statusOf(text) ?? [])));
  const last = found.at(-1);
  if (!last) {
    return {
      status: "Proposed",
      doubt: `cannot read the status "${texts[0]?.slice(0, 80)}"; imported as Proposed`,
    };
  }
  if (found.includes("Superseded")) return { status: "Superseded" };
  if (new Set(found).size === 1) return { status: last };
  return { status: last, doubt: `it has several statuses (${found.join(", ")}); took the last` };
}
