import { Bm25Scores } from "./bm25-scores.ts";
import { type Hit, TopK, type TopKOptions } from "./top-k.ts";
import { searchTermsOf } from "./words.ts";

/** A text that can be found. Its heading says what it is about, and weighs more than its body. */
export interface Document {
  heading: string;
  body: string;
  /** Texts that the same people may read share a number, from 1. */
  audience: number;
}

export interface Search<Item> extends TopKOptions<Item> {
  query: string;
  /** By audience. What is not readable counts for nothing, not even in how rare a word is. */
  readable: Uint8Array;
}

interface Pass {
  scores: Bm25Scores;
  readable: Uint8Array;
  averageLength: number;
}

const MAX_QUERY_TERMS = 48;
/** Among texts that mostly have no body, one of a sentence or two is still not long. */
const SHORT_BODY = 16;
const REMOVED = 0;

// A posting is one small integer: the slot, a bit for the heading, and three bits that count the body.
const SLOT_SHIFT = 4;
const IN_HEADING = 8;
const IN_BODY = 7;

/**
 * An inverted index in which each reader has their own word counts. Search libraries count over all
 * texts, so that a hidden one would move the scores of the rest.
 */
export class TextIndex<Item> {
  readonly #postings = new Map<string, number[]>();
  readonly #slots = new Map<Item, number>();
  readonly #totals = new Map<number, { texts: number; length: number }>();
  #items: (Item | undefined)[] = [];
  #audiences: number[] = [];
  #headingSizes: number[] = [];
  #bodyLengths: number[] = [];

  add(item: Item, { heading, body, audience }: Document): void {
    const slot = this.#items.length;
    const marks = new Map(searchTermsOf(heading).map((term) => [term, IN_HEADING]));
    const bodyTerms = searchTermsOf(body);
    this.#slots.set(item, slot);
    this.#items.push(item);
    this.#audiences.push(audience);
    this.#headingSizes.push(marks.size);
    this.#bodyLengths.push(bodyTerms.length);
    this.#count(slot, 1);
    for (const term of bodyTerms) {
      const mark = marks.get(term) ?? 0;
      if ((mark & IN_BODY) < IN_BODY) marks.set(term, mark + 1);
    }
    for (const [term, mark] of marks) {
      const postings = this.#postings.get(term);
      if (postings) postings.push((slot << SLOT_SHIFT) | mark);
      else this.#postings.set(term, [(slot << SLOT_SHIFT) | mark]);
    }
  }

  remove(item: Item): void {
    const slot = this.#slots.get(item);
    if (slot === undefined) return;
    this.#count(slot, -1);
    this.#slots.delete(item);
    this.#items[slot] = undefined;
    this.#audiences[slot] = REMOVED;
    if (this.#items.length > 2 * this.#slots.size) this.#compact();
  }

  /** The best hits, best first. */
  search(search: Search<Item>): Hit<Item>[] {
    const scores = this.#scores(search.query, search.readable);
    const best = new TopK(search);
    const headingSizes = this.#headingSizes;
    for (let slot = 0; slot < headingSizes.length; slot++) {
      const score = scores.score(slot, headingSizes[slot] ?? 0, best.floor);
      if (score > 0) best.offer(this.#items[slot] as Item, score);
    }
    return best.hits;
  }

  /** Any text's score for one query. It holds until any index is next searched. */
  scorer(query: string, readable: Uint8Array): (item: Item) => number {
    const scores = this.#scores(query, readable);
    return (item) => {
      const slot = this.#slots.get(item);
      return slot === undefined ? 0 : scores.score(slot, this.#headingSizes[slot] ?? 0, 0);
    };
  }

  #scores(query: string, readable: Uint8Array): Bm25Scores {
    const { texts, averageLength } = this.#measure(readable);
    const scores = new Bm25Scores(this.#items.length, texts);
    for (const term of [...new Set(searchTermsOf(query))].slice(0, MAX_QUERY_TERMS)) {
      this.#addTerm(this.#postings.get(term) ?? [], { scores, readable, averageLength });
    }
    return scores;
  }

  #addTerm(postings: number[], { scores, readable, averageLength }: Pass): void {
    const audiences = this.#audiences;
    const bodyLengths = this.#bodyLengths;
    let holders = 0;
    for (const posting of postings) holders += readable[audiences[posting >> SLOT_SHIFT] ?? REMOVED] ?? 0;
    scores.nextTerm(holders);
    for (const posting of postings) {
      const slot = posting >> SLOT_SHIFT;
      if (!readable[audiences[slot] ?? REMOVED]) continue;
      if (posting & IN_HEADING) scores.inHeading(slot);
      else scores.inBody(slot, posting & IN_BODY, (bodyLengths[slot] ?? 0) / averageLength);
    }
  }

  #measure(readable: Uint8Array): { texts: number; averageLength: number } {
    let texts = 0;
    let length = 0;
    for (const [audience, total] of this.#totals) {
      if (!readable[audience]) continue;
      texts += total.texts;
      length += total.length;
    }
    return { texts, averageLength: Math.max(length / texts || 0, SHORT_BODY) };
  }

  #count(slot: number, sign: 1 | -1): void {
    const audience = this.#audiences[slot] ?? REMOVED;
    const total = this.#totals.get(audience) ?? { texts: 0, length: 0 };
    total.texts += sign;
    total.length += sign * (this.#bodyLengths[slot] ?? 0);
    if (total.texts === 0) this.#totals.delete(audience);
    else this.#totals.set(audience, total);
  }

  #compact(): void {
    const kept = (_: unknown, slot: number): boolean => this.#items[slot] !== undefined;
    let next = 0;
    const moved = this.#items.map((item) => (item === undefined ? -1 : next++));
    for (const [term, postings] of this.#postings) {
      const left = postings
        .map(
          (posting) =>
            ((moved[posting >> SLOT_SHIFT] ?? -1) << SLOT_SHIFT) | (posting & (IN_HEADING | IN_BODY)),
        )
        .filter((posting) => posting >= 0);
      if (left.length > 0) this.#postings.set(term, left);
      else this.#postings.delete(term);
    }
    for (const [item, slot] of this.#slots) this.#slots.set(item, moved[slot] ?? -1);
    this.#audiences = this.#audiences.filter(kept);
    this.#headingSizes = this.#headingSizes.filter(kept);
    this.#bodyLengths = this.#bodyLengths.filter(kept);
    this.#items = this.#items.filter(kept);
  }
}
