import { stem } from "porter2";
import { STOP_WORDS, SYNONYMS } from "./vocabulary.ts";

/** Chinese and Japanese have no spaces, so each of their characters stands as a word. */
const WORD =
  /[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]|[[\p{L}\p{N}]--[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}]]{1,48}[+#]{0,2}/gv;

const MAX_REMEMBERED = 20_000;

const remembered = new Map<string, string>();
const stopWords = new Set(STOP_WORDS.split(/\s+/));
const embedding = new Map(
  SYNONYMS.trim()
    .split("\n")
    .map((line) => line.split(" ").map(root))
    .flatMap((roots) => roots.map((each) => [each, roots[0] ?? each] as const)),
);

function root(word: string): string {
  return stem(
    word.replace(/(?<=...[iy])s(?=(e|ed|es|er|ers|ing|ation)$)/, "z").replace(/(?<=...)our(?=s?$)/, "or"),
  );
}

/** What a text is about: its words, without case, accents, endings, British spelling or filler. */
export function searchTermsOf(text: string): string[] {
  const words =
    text
      .normalize("NFKD")
      .replace(/\p{M}+/gu, "")
      .toLowerCase()
      .match(WORD) ?? [];
  return words.filter((word) => !stopWords.has(word)).map(termOf);
}

/** Stemming is most of the cost of indexing, and the same few thousand words come again and again. */
function termOf(word: string): string {
  const known = remembered.get(word);
  if (known) return known;
  const stemmed = root(word);
  const term = embedding.get(stemmed) ?? stemmed;
  if (remembered.size >= MAX_REMEMBERED) remembered.clear();
  // A longer substring would keep the whole text that it was cut from in memory.
  if (word.length < 13) remembered.set(word, term);
  return term;
}
