// Which records go into a bundle.
import type { BundleRequest, TimelineItem } from "../api.ts";
import { byName, type CatalogEntry, type Passage } from "../entry.ts";
import { closest, type Question, rounded, SAME_IDEA, similarityTo } from "../search/similarity.ts";
import type { CatalogView } from "../view.ts";
import { reach, requireEntry } from "../walk.ts";

/** The model's part in a bundle's similarity. */
export interface EmbeddingQuery {
  /** Of the request's query, if it has one. */
  query?: Int8Array | undefined;
  threshold: number;
}

export interface SelectedRecord {
  entry: CatalogEntry;
  relation: string;
  direction?: TimelineItem["direction"];
  hops: number;
  score: number;
}

const WEIGHTS = { similarity: 0.6, nearness: 0.3, blocked: 0.2 };
const CANDIDATES_EACH_WAY = 250;
/** Context may be looser than a match. */
const RELATED = SAME_IDEA / 2;

export function statementOf(entry: CatalogEntry): Passage {
  return entry.passages[0] as Passage;
}

/** A record's own statement as a question. */
export function askLike(entry: CatalogEntry, embedding: EmbeddingQuery | undefined): Question {
  const { vector } = statementOf(entry);
  return {
    query: entry.record.spec.statement,
    meaning: embedding && vector && { vector, threshold: embedding.threshold },
  };
}

/** The start, then the other records that a bundle tells of, best first. Empty when a query finds nothing. */
export function select(
  view: CatalogView,
  request: BundleRequest,
  embedding: EmbeddingQuery | undefined,
): SelectedRecord[] {
  const query = request.query?.trim();
  const meaning = embedding?.query && { vector: embedding.query, threshold: embedding.threshold };
  const asked = query ? { query, meaning } : undefined;
  const similar = (asked ? closest(view, asked, { limit: request.top_k, wanted: () => true }) : [])
    .filter(({ score }) => score >= RELATED)
    .map(({ item }) => item.entry);
  const start = request.start_id ? requireEntry(view, request.start_id) : similar[0];
  if (!start) return [];

  const found = new Map<CatalogEntry, Omit<SelectedRecord, "score">>([
    [start, { entry: start, relation: "start", hops: 0 }],
  ]);
  for (const direction of ["upstream", "downstream"] as const) {
    const reached = reach(view, start, { direction, maxHops: request.max_hops }).take(CANDIDATES_EACH_WAY);
    for (const { entry, relation, hops } of reached) {
      if (!found.has(entry)) found.set(entry, { entry, relation, direction, hops });
    }
  }
  for (const entry of similar) {
    if (!found.has(entry)) found.set(entry, { entry, relation: "similar", hops: Number.POSITIVE_INFINITY });
  }

  const similarity = similarityTo(view, asked ?? askLike(start, embedding));
  const scored = [...found.values()].map((candidate): SelectedRecord => {
    const { entry, hops } = candidate;
    const blocked = view.violationsOf(entry).some(({ action }) => action !== "Warn");
    const likeness = Math.max(...entry.passages.map(similarity));
    const score =
      WEIGHTS.similarity * likeness + WEIGHTS.nearness / (1 + hops) - (blocked ? WEIGHTS.blocked : 0);
    return { ...candidate, score: rounded(score) };
  });
  const others = scored
    .splice(1)
    .sort((one, other) => other.score - one.score || byName(one.entry, other.entry));
  return [...scored, ...others].slice(0, request.top_k);
}
