import type { Passage } from "../entry.ts";
import type { CatalogView } from "../view.ts";
import { type Hit, TopK } from "./top-k.ts";

/** The score from which two texts are taken for the same idea. docs/performance/decisions.md measures it. */
export const SAME_IDEA = 0.36;

const SCALE = 127;
/** How much a model's opinion counts. The words keep enough that the very same ones match whatever it says. */
const MEANING_WEIGHT = 0.6;

export interface Question {
  query: string;
  /** The query's embedding, and the cosine at which its model takes two texts for the same idea. */
  meaning?: { vector: Int8Array; threshold: number } | undefined;
}

/** A quarter of the room of floats, at an error in the cosine of about 0.001. The last four bytes hold its length. */
export function quantize(embedding: number[]): Int8Array {
  const peak = embedding.reduce((most, value) => Math.max(most, Math.abs(value)), Number.MIN_VALUE);
  const values = embedding.map((value) => Math.round((value / peak) * SCALE));
  const vector = new Int8Array(values.length + 4);
  vector.set(values);
  new DataView(vector.buffer).setInt32(
    values.length,
    values.reduce((sum, value) => sum + value * value, 0),
  );
  return vector;
}

function squaredLength(vector: Int8Array): number {
  let total = 0;
  for (let index = vector.length - 4; index < vector.length; index++)
    total = (total << 8) | ((vector[index] ?? 0) & 255);
  return total;
}

export function cosine(one: Int8Array, other: Int8Array): number {
  let dot = 0;
  for (let index = one.length - 5; index >= 0; index--)
    dot = (dot + (one[index] as number) * (other[index] as number)) | 0;
  return dot / (Math.sqrt(squaredLength(one) * squaredLength(other)) || 1);
}

function before(one: Passage, other: Passage): boolean {
  return one.entry === other.entry ? one.alternative < other.alternative : one.entry.name < other.entry.name;
}

/** How like the question any passage is, from 0 to 1. Use it before anything else is asked of an index. */
export function similarityTo(view: CatalogView, { query, meaning }: Question): (passage: Passage) => number {
  const byWords = view.catalog.text.scorer(query, view.readable);
  if (!meaning) return byWords;
  return (passage) => {
    const words = byWords(passage);
    // Not yet embedded, or by a model that has since been swapped.
    if (passage.vector?.length !== meaning.vector.length) return words;
    const margin = (cosine(passage.vector, meaning.vector) - meaning.threshold) / (1 - meaning.threshold);
    const sense = Math.max(0, SAME_IDEA + margin * (1 - SAME_IDEA));
    return Math.min(1, MEANING_WEIGHT * sense + (1 - MEANING_WEIGHT) * words);
  };
}

/** The wanted passages that are most like the question, best first. */
export function closest(
  view: CatalogView,
  question: Question,
  choice: { limit: number; wanted(passage: Passage): boolean },
): Hit<Passage>[] {
  const { catalog, readable } = view;
  if (!question.meaning) return catalog.text.search({ ...choice, query: question.query, readable, before });
  const similarity = similarityTo(view, question);
  const best = new TopK({ limit: choice.limit, before, wanted: () => true });
  for (const entry of catalog.entries()) {
    if (!view.sees(entry)) continue;
    for (const passage of entry.passages) {
      const score = choice.wanted(passage) ? similarity(passage) : 0;
      if (score > 0 && score >= best.floor) best.offer(passage, score);
    }
  }
  return best.hits;
}

export function rounded(score: number): number {
  return Math.round(score * 1000) / 1000;
}
