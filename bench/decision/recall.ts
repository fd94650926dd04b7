import { pause } from "../../backends/clock/pause.ts";
import { Embedder } from "../../backends/llm/embedder.ts";
import type { LanguageModel } from "../../backends/llm/model.ts";
import { check } from "../../core/decision/check.ts";
import { viewOf } from "../../core/decision/fixtures.ts";
import type { CatalogView } from "../../core/decision/view.ts";
import { Filler, IDEAS, type Idea, recordOfIdea } from "./corpus.ts";

export interface Result {
  idea: Idea;
  /** The paraphrase's best match is its own record. */
  found: boolean;
  /** The different idea on a nearby topic matched anything. */
  falseAlarm: boolean;
}

/** Asks each paraphrase and each neighbour of a namespace of `size` records, among them the idea's own. */
export async function measureRecall(size: number, model?: LanguageModel): Promise<Result[]> {
  const groups = Map.groupBy(IDEAS, (_, index) => Math.floor(index / size)).values();
  const embedder = model && new Embedder(model, new AbortController().signal);
  const results: Result[] = [];
  for (const ideas of groups) {
    const view = viewOf([...ideas.map(recordOfIdea), ...new Filler().records(size - ideas.length)]);
    if (embedder) await embedAll(view, embedder);
    const bestFor = async (query: string): Promise<string | undefined> => {
      const vector = await embedder?.embedQuery("lab", query);
      const meaning = model && vector && { vector, threshold: model.settings.similarityThreshold };
      return check(view, { query, meaning }).matches[0]?.name;
    };
    for (const idea of ideas) {
      const found = (await bestFor(idea.paraphrase)) === idea.name;
      results.push({ idea, found, falseAlarm: (await bestFor(idea.neighbour)) !== undefined });
    }
  }
  return results;
}

async function embedAll(view: CatalogView, embedder: Embedder): Promise<void> {
  for (const entry of view.catalog.entries()) embedder.add(entry);
  while (embedder.backlog > 0) {
    const before = embedder.backlog;
    for (let waited = 0; embedder.backlog === before; waited += 20) {
      if (waited > 60_000) throw new Error("the model has embedded nothing for a minute");
      await pause(20);
    }
  }
}
