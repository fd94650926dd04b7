import { LRUCache } from "lru-cache";
import type { Embedder } from "../../backends/llm/embedder.ts";
import type { LanguageModel } from "../../backends/llm/model.ts";
import type {
  Bundle,
  BundleContent,
  BundleRequest,
  CheckReply,
  SuggestedAction,
} from "../../core/decision/api.ts";
import type { ReaderRoles } from "../../core/decision/audiences.ts";
import { advicePrompt, adviceReply, vetAdvice } from "../../core/decision/bundle/advice.ts";
import { bundleContent } from "../../core/decision/bundle/content.ts";
import { issueBundle } from "../../core/decision/bundle/issue.ts";
import type { EmbeddingQuery } from "../../core/decision/bundle/selection.ts";
import { check } from "../../core/decision/check.ts";
import { digest } from "../../core/decision/id.ts";
import { redact } from "../../core/log/redact.ts";
import type { RecordIndex } from "./record-index.ts";

export interface Requester {
  namespace: string;
  reader: ReaderRoles;
}

const CACHED_BUNDLES = 128;
const CACHE_MS = 10 * 60_000;

/** Answers `check` and `bundle`: from the records, with a model's help when it gives any in time. */
export class Adviser {
  readonly #records: Pick<RecordIndex, "view" | "signer">;
  readonly #model: LanguageModel | undefined;
  readonly #embedder: Embedder | undefined;
  readonly #bundles = new LRUCache<string, Bundle>({ max: CACHED_BUNDLES, ttl: CACHE_MS });

  constructor(records: Pick<RecordIndex, "view" | "signer">, model?: LanguageModel, embedder?: Embedder) {
    this.#records = records;
    this.#model = model;
    this.#embedder = embedder;
  }

  async check({ namespace, reader }: Requester, query: string): Promise<CheckReply> {
    const embedding = await this.#embedding(namespace, query);
    const meaning = embedding?.query && { vector: embedding.query, threshold: embedding.threshold };
    return check(this.#records.view(namespace, reader), { query, meaning });
  }

  async bundle({ namespace, reader }: Requester, request: BundleRequest): Promise<Bundle> {
    const embedding = await this.#embedding(namespace, request.query);
    const content = bundleContent(this.#records.view(namespace, reader), request, embedding);
    // Keyed by what this reader may see, so a hit is never stale and no hidden record can cause a miss.
    const key = digest([namespace, reader, content]);
    const cached = this.#bundles.get(key);
    if (cached) return { ...cached, cache_hit: true };
    const advice = await this.#advise(content);
    const suggested_actions = [...content.suggested_actions, ...(advice ?? [])];
    const bundle = issueBundle({ ...content, suggested_actions }, this.#records.signer, Date.now());
    if (advice) this.#bundles.set(key, bundle);
    return bundle;
  }

  /** Undefined when the model failed, and is worth asking again next time. */
  async #advise(content: BundleContent): Promise<SuggestedAction[] | undefined> {
    if (!this.#model?.settings.chatModel || content.timeline.length === 0) return [];
    const reply = await this.#model.ask(adviceReply, advicePrompt(redact(content) as BundleContent));
    return reply && vetAdvice(reply, content);
  }

  async #embedding(namespace: string, query: string | undefined): Promise<EmbeddingQuery | undefined> {
    if (!this.#model || !this.#embedder) return undefined;
    const threshold = this.#model.settings.similarityThreshold;
    return {
      threshold,
      query: query?.trim() ? await this.#embedder.embedQuery(namespace, query) : undefined,
    };
  }
}
