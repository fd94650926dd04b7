const K1 = 1.2;
const B = 0.75;
/** A word in the heading counts as three in the body, and nothing counts for more. */
const FULL_STRENGTH = 3 / (3 + K1);
/** In a small collection every word looks rare. Imagined texts that hold none of them even that out. */
const IMAGINED_TEXTS = 50;
/** No word is rarer than this, or in a large collection one unknown word would outweigh the rest of a query. */
const RAREST = 0.02;

const [WEIGHT, SURPRISE, WORDS, HEADING_WORDS] = [0, 1, 2, 3];
const FIELDS = 4;

/** Searching is synchronous, so all searches share one working space and leave no garbage. */
let workspace = new Float32Array(0);

/** One query's BM25 sums for every text, and the scaling that lets one threshold serve 10 texts and 10,000. */
export class Bm25Scores {
  readonly #sums: Float32Array;
  readonly #texts: number;
  #terms = 0;
  #attainable = 0;
  #weight = 0;
  #surprise = 0;

  constructor(slots: number, readableTexts: number) {
    if (workspace.length < slots * FIELDS) workspace = new Float32Array(2 * slots * FIELDS);
    this.#sums = workspace.fill(0, 0, slots * FIELDS);
    this.#texts = readableTexts + IMAGINED_TEXTS;
  }

  /** Moves on to a word of the query that this many texts hold. */
  nextTerm(holders: number): void {
    const texts = this.#texts;
    this.#weight = Math.log(1 + (texts - holders) / (Math.max(holders, RAREST * texts) + 0.5));
    this.#surprise = Math.log(texts / Math.max(holders, 1));
    this.#attainable += this.#weight;
    this.#terms += 1;
  }

  inHeading(slot: number): void {
    this.#add(slot * FIELDS + HEADING_WORDS, 1);
    this.#hit(slot * FIELDS, 1);
  }

  inBody(slot: number, count: number, relativeLength: number): void {
    const frequency = count / (1 - B + B * relativeLength);
    this.#hit(slot * FIELDS, Math.min(1, frequency / (frequency + K1) / FULL_STRENGTH));
  }

  /** From 0 to 1; and 0 for any score that is less than `floor`. */
  score(slot: number, headingSize: number, floor: number): number {
    const sums = this.#sums;
    const at = slot * FIELDS;
    const ofQuery = Math.min(1, (sums[at + WEIGHT] as number) / (this.#attainable || 1));
    if (ofQuery === 0 || ofQuery < floor) return 0;
    // A text is about the query if they share much of its heading, or else several words.
    const ofHeading = ((sums[at + HEADING_WORDS] as number) + 0.5) / (headingSize + 0.5);
    const several = Math.max(0, 1 - 2 / (sums[at + WORDS] as number) ** 1.2);
    const likeness = ofQuery * Math.sqrt(Math.max(ofHeading, several));
    if (likeness < floor) return 0;
    // Many texts and a long query share a few common words by chance. Such a match must be the more complete.
    const chance = Math.log(this.#texts * this.#terms) / (sums[at + SURPRISE] as number);
    const score = chance > 1 ? likeness ** chance : likeness;
    return score < floor ? 0 : score;
  }

  #hit(at: number, strength: number): void {
    this.#add(at + WEIGHT, this.#weight * strength);
    this.#add(at + SURPRISE, this.#surprise * strength);
    this.#add(at + WORDS, 1);
  }

  #add(at: number, amount: number): void {
    this.#sums[at] = (this.#sums[at] as number) + amount;
  }
}
