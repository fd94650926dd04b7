// The report's tables, for the terminal and the page alike.
import { formatDuration } from "../lib/duration.ts";
import { counted } from "../lib/text.ts";
import type { Outcome, Waits } from "./outcome.ts";
import type { Simulation } from "./simulate.ts";

export interface ReportTable {
  headings: string[];
  rows: string[][];
}

export const POLICY_NAMES = { tutti: "Tutti", baseline: "First-fit FIFO" } as const;

const DAY_SECONDS = 86_400;

export function spanOf(seconds: number): string {
  if (seconds > 4 * DAY_SECONDS) return `${(seconds / DAY_SECONDS).toFixed(1)}d`;
  return seconds === 0 ? "0s" : formatDuration(seconds * 1000);
}
const percent = (share: number): string => `${(share * 100).toFixed(1)}%`;

const MEASURES: [string, (outcome: Outcome) => string][] = [
  ["Utilisation", ({ utilisation }) => percent(utilisation)],
  ["Utilisation while jobs arrive", ({ utilisationWhileSubmitting }) => percent(utilisationWhileSubmitting)],
  ["Mean wait", ({ wait }) => spanOf(wait.meanSeconds)],
  ["95th percentile wait", ({ wait }) => spanOf(wait.p95Seconds)],
  ["Longest wait", ({ wait }) => spanOf(wait.maxSeconds)],
  ["Last job ends after", ({ makespanSeconds }) => spanOf(makespanSeconds)],
  ["Preemptions", ({ preemptions }) => String(preemptions)],
  ["GPU hours lost to them", ({ lostGpuSeconds }) => (lostGpuSeconds / 3600).toFixed(1)],
];

export function headlineOf({ jobs, nodes, gpus }: Simulation): string {
  return `${counted(jobs, "job")} on ${counted(nodes, "node")} with ${counted(gpus, "GPU")}`;
}

export function tablesOf({ tutti, baseline }: Simulation): ReportTable[] {
  const summary = {
    headings: ["Measure", POLICY_NAMES.tutti, POLICY_NAMES.baseline],
    rows: MEASURES.map(([name, measure]) => [name, measure(tutti), measure(baseline)]),
  };
  const bySize = waitsTable(
    "GPUs",
    tutti.waitBySize.map(({ gpus }) => gpus),
    tutti.waitBySize,
    baseline.waitBySize,
  );
  const queues = tutti.waitByQueue.map(({ queue }) => queue);
  if (queues.length === 1) return [summary, bySize];
  return [summary, bySize, waitsTable("Queue", queues, tutti.waitByQueue, baseline.waitByQueue)];
}

function waitsTable(heading: string, names: string[], tutti: Waits[], baseline: Waits[]): ReportTable {
  return {
    headings: [heading, "Jobs", "Mean wait", "FIFO mean", "p95 wait", "FIFO p95"],
    rows: names.map((name, index) => {
      const both = [tutti[index], baseline[index]].filter((waits) => waits !== undefined);
      const spans = [...both.map((waits) => waits.meanSeconds), ...both.map((waits) => waits.p95Seconds)];
      return [name, String(both[0]?.jobs), ...spans.map(spanOf)];
    }),
  };
}

const LISTED_SKIPS = 5;

export function describeSkipped({ skipped }: Simulation): string[] {
  const lines = skipped
    .slice(0, LISTED_SKIPS)
    .map(({ line, message }) => `Left out: line ${line} ${message}`);
  const rest = skipped.length - lines.length;
  return rest > 0 ? [...lines, `Left out: ${rest} more that can never fit`] : lines;
}
