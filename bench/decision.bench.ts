// How well `check` finds an idea, and how fast walk, check and bundle are. It starts no server.
// With `--embeddings URL --model NAME`, recall is also measured with that OpenAI-compatible endpoint.

import { existsSync, readFileSync } from "node:fs";
import { parseArgs } from "node:util";
import { LanguageModel } from "../backends/llm/model.ts";
import { llmSettings } from "../backends/llm/settings.ts";
import { table } from "../client/cli/output.ts";
import { bundleRequest, walkRequest } from "../core/decision/api.ts";
import { recordOf, viewOf } from "../core/decision/fixtures.ts";
import { searchTermsOf } from "../core/decision/search/words.ts";
import { RecordSigner } from "../core/decision/signer.ts";
import { CatalogView } from "../core/decision/view.ts";
import { walk } from "../core/decision/walk.ts";
import { Adviser } from "../services/decision/adviser.ts";
import { Filler, IDEAS } from "./decision/corpus.ts";
import { measureRecall, type Result } from "./decision/recall.ts";
import { cpuMs } from "./timing.ts";

const { values: flags } = parseArgs({
  options: { embeddings: { type: "string" }, model: { type: "string" } },
  strict: false,
});
const CALLS = 1000;
const SCHEDSTAT = "/proc/thread-self/schedstat";
const requester = { namespace: "lab", reader: ["role-0"] };

function heapMiB(): number {
  globalThis.gc?.();
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return (heapUsed + arrayBuffers) / 2 ** 20;
}

/** This thread's processor time, which the rest of the machine's load does not stretch. */

/** How long this thread has waited for a core while others had them. Only Linux says. */
function queuedMs(): number {
  return existsSync(SCHEDSTAT) ? Number(readFileSync(SCHEDSTAT, "utf8").split(" ")[1]) / 1e6 : 0;
}

/** `p50` and `p99` leave out waits for a core, and `wallP99` does not.  */
async function latency(
  calls: number,
  work: () => unknown,
): Promise<{ p50: number; p99: number; wallP99: number }> {
  const wall: number[] = [];
  const own: number[] = [];
  for (let call = -calls / 10; call < calls; call++) {
    const start = performance.now();
    const queued = queuedMs();
    JSON.stringify(await work());
    const waited = queuedMs() - queued;
    if (call < 0) continue;
    wall.push(performance.now() - start);
    own.push((wall.at(-1) ?? 0) - waited);
  }
  const at = (times: number[], share: number): number =>
    times.toSorted((one, other) => one - other)[Math.floor(calls * share)] ?? 0;
  return { p50: at(own, 0.5), p99: at(own, 0.99), wallP99: at(wall, 0.99) };
}

async function measureSpeed(size: number): Promise<Map<string, number>> {
  const filler = new Filler();
  const empty = heapMiB();
  // Through JSON, so that the strings are laid out as those from the API server are.
  const records = Array.from({ length: size }, (_, index) =>
    recordOf(`record-${index}`, JSON.parse(JSON.stringify(filler.spec(index)))),
  );
  const loaded = heapMiB();
  const began = cpuMs();
  const { catalog } = viewOf(records);
  const figures = new Map([["build the index, processor ms", cpuMs() - began]]);
  figures.set("index, MiB", heapMiB() - loaded).set("the records themselves, MiB", loaded - empty);

  const view = (): CatalogView => new CatalogView(catalog, requester.reader);
  const adviser = new Adviser({ view, signer: new RecordSigner(new Uint8Array(32)) });
  const open = records.filter(({ spec }) => !spec.visibleTo?.length);
  const start_id = (): string | undefined => open[Math.floor(filler.random() * open.length)]?.metadata.name;
  const work = {
    "walk up": () => walk(view(), walkRequest.parse({ start_id: start_id() })),
    "walk down": () => walk(view(), walkRequest.parse({ start_id: start_id(), direction: "downstream" })),
    check: () => adviser.check(requester, filler.words(8)),
    "bundle of a record": () => adviser.bundle(requester, bundleRequest.parse({ start_id: start_id() })),
    "bundle of a query": () => adviser.bundle(requester, bundleRequest.parse({ query: filler.words(8) })),
  };
  for (const [name, call] of Object.entries(work)) {
    const { p50, p99, wallP99 } = await latency(CALLS, call);
    figures
      .set(`${name} p50, ms`, p50)
      .set(`${name} p99, ms`, p99)
      .set(`${name} p99 by the clock, ms`, wallP99);
  }
  const scan = await latency(20, () => {
    const words = filler.words(8).split(" ");
    return records.filter(({ spec }) =>
      words.some((word) => spec.statement.includes(word) || spec.rationale?.includes(word)),
    ).length;
  });
  return figures.set("baseline: substring scan p50, ms", scan.p50);
}

function share(
  results: Pick<Result, "idea" | "found" | "falseAlarm">[],
  outcome: "found" | "falseAlarm",
): string[] {
  return [results, results.filter(({ idea }) => idea.heldOut)].map(
    (some) => `${some.filter((result) => result[outcome]).length}/${some.length}`,
  );
}

const [small, large] = [await measureSpeed(5000), await measureSpeed(50_000)];
const speeds = [...large].map(([name, value]) => {
  const before = small.get(name) ?? 0;
  return [name, before.toFixed(2), value.toFixed(2), (value / before).toFixed(1)];
});
console.log(table(["", "5,000", "50,000", "RATIO"], speeds));

const settings =
  flags.embeddings &&
  llmSettings.parse({ url: flags.embeddings, embeddingModel: flags.model, timeoutSeconds: 12 });
const methods = [undefined, ...(settings ? [new LanguageModel(settings)] : [])];
const rows: string[][] = [];
for (const model of methods) {
  for (const size of [10, IDEAS.length, 10_000]) {
    const results = await measureRecall(size, model);
    rows.push([
      model ? "words and embeddings" : "words",
      String(size),
      ...share(results, "found"),
      ...share(results, "falseAlarm"),
    ]);
  }
}
const sharesAWord = (query: string, statement: string): boolean =>
  searchTermsOf(query).some((term) => searchTermsOf(statement).includes(term));
const naive = IDEAS.map((idea) => ({
  idea,
  found: sharesAWord(idea.paraphrase, idea.statement),
  falseAlarm: IDEAS.some(({ statement }) => sharesAWord(idea.neighbour, statement)),
}));
rows.push([
  "baseline: any shared word",
  String(IDEAS.length),
  ...share(naive, "found"),
  ...share(naive, "falseAlarm"),
]);
console.log(
  `\nModel-labelled paraphrases\n${table(["METHOD", "RECORDS", "FOUND", "HELD OUT", "FALSE ALARMS", "HELD OUT"], rows)}`,
);
