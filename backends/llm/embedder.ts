import { LRUCache } from "lru-cache";
import { type CatalogEntry, type Passage, textOf } from "../../core/decision/entry.ts";
import { quantize } from "../../core/decision/search/similarity.ts";
import { backoffMs } from "../../core/lib/backoff.ts";
import { redactText } from "../../core/log/redact.ts";
import { pause } from "../clock/pause.ts";
import type { LanguageModel } from "./model.ts";

const MAX_BATCH = 32;
const RETRY = { firstMs: 100, longestMs: 15_000 };

/** Gives the records' passages their embeddings, in the background. Until then they are found by their words. */
export class Embedder {
  readonly #model: LanguageModel;
  readonly #signal: AbortSignal;
  /** Never more than the passages that exist. */
  readonly #waiting = new Set<Passage>();
  readonly #queries = new LRUCache<string, Int8Array>({ max: 256 });
  #working: Promise<void> | undefined;

  constructor(model: LanguageModel, signal: AbortSignal) {
    this.#model = model;
    this.#signal = signal;
  }

  get backlog(): number {
    return this.#waiting.size;
  }

  add({ passages }: CatalogEntry): void {
    for (const passage of passages) if (!passage.vector) this.#waiting.add(passage);
    if (this.#waiting.size > 0) this.#working ??= this.#work();
  }

  remove({ passages }: CatalogEntry): void {
    for (const passage of passages) this.#waiting.delete(passage);
  }

  async embedQuery(namespace: string, query: string): Promise<Int8Array | undefined> {
    const key = `${namespace} ${query}`;
    const known = this.#queries.get(key);
    if (known) return known;
    const [embedding] = (await this.#model.embed([redactText(query)])) ?? [];
    const vector = embedding && quantize(embedding);
    this.#queries.set(key, vector);
    return vector;
  }

  async #work(): Promise<void> {
    let size = MAX_BATCH;
    let failures = 0;
    while (this.#waiting.size > 0 && !this.#signal.aborted) {
      const batch = [...this.#waiting.values().take(size)];
      const embeddings = await this.#model.embed(batch.map((passage) => redactText(textOf(passage).heading)));
      for (const [index, passage] of batch.entries()) {
        const embedding = embeddings?.[index];
        passage.vector = embedding && quantize(embedding);
        // To the back, so that one text that the model refuses does not hold up the rest.
        if (this.#waiting.delete(passage) && !embedding) this.#waiting.add(passage);
      }
      // A slow model may manage fewer within its deadline.
      size = embeddings ? Math.min(MAX_BATCH, size + 1) : Math.ceil(size / 2);
      failures = embeddings ? 0 : failures + 1;
      if (failures > 0) await pause(backoffMs(failures, RETRY), this.#signal);
    }
    this.#working = undefined;
  }
}
