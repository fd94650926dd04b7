import { addCount, sumOf } from "../lib/collections.ts";
import type { Run } from "./replay.ts";
import type { Work } from "./workload.ts";

export interface Waits {
  jobs: number;
  meanSeconds: number;
  medianSeconds: number;
  p95Seconds: number;
  maxSeconds: number;
}

export interface Outcome {
  /** Useful GPU time over all GPU time, from the first submission until the last job ends. */
  utilisation: number;
  /** The same until the last submission, so without the tail in which the fleet runs dry. */
  utilisationWhileSubmitting: number;
  makespanSeconds: number;
  preemptions: number;
  lostGpuSeconds: number;
  wait: Waits;
  waitBySize: ({ gpus: string } & Waits)[];
  waitByQueue: ({ queue: string } & Waits)[];
  /** Means over equal steps from the first submission. */
  timeline: { stepSeconds: number; busyGpus: number[]; waitingGpus: number[] };
}

const TIMELINE_STEPS = 240;

interface Span {
  start: number;
  end: number;
  work: Work;
}

export function outcomeOf(workload: readonly Work[], runs: readonly Run[], fleetGpus: number): Outcome {
  const first = workload[0]?.gang.createdAt ?? 0;
  const lastSubmit = workload.at(-1)?.gang.createdAt ?? 0;
  const last = runs.reduce((latest, { end }) => Math.max(latest, end), first);
  const useful = runs.filter(({ preempted }) => !preempted);
  const lost = runs.filter(({ preempted }) => preempted);
  const utilisationUntil = (time: number): number =>
    time > first ? gpuTimeUntil(useful, time) / (fleetGpus * (time - first)) : 0;

  const queued = waitingSpansOf(runs);
  const waits = new Map<Work, number>();
  for (const { work, start, end } of queued) addCount(waits, work, (end - start) / 1000);
  const waitsOf = (some: readonly Work[]): Waits => summarise(some.map((work) => waits.get(work) ?? 0));
  const bySize = [...Map.groupBy(workload, ({ gpus }) => Math.ceil(Math.log2(gpus)))].sort(
    ([a], [b]) => a - b,
  );
  const byQueue = [...Map.groupBy(workload, ({ gang }) => gang.queue)].sort(([a], [b]) => a.localeCompare(b));
  const step = Math.max(1, last - first) / TIMELINE_STEPS;
  return {
    utilisation: utilisationUntil(last),
    utilisationWhileSubmitting: utilisationUntil(lastSubmit > first ? lastSubmit : last),
    makespanSeconds: (last - first) / 1000,
    preemptions: lost.length,
    lostGpuSeconds: gpuTimeUntil(lost, last) / 1000,
    wait: waitsOf(workload),
    waitBySize: bySize.map(([, some]) => ({ gpus: rangeOf(some), ...waitsOf(some) })),
    waitByQueue: byQueue.map(([queue, some]) => ({ queue, ...waitsOf(some) })),
    timeline: {
      stepSeconds: step / 1000,
      busyGpus: gpusOverTime(runs, first, step),
      waitingGpus: gpusOverTime(queued, first, step),
    },
  };
}

function gpuTimeUntil(spans: readonly Span[], time: number): number {
  return sumOf(spans, ({ start, end, work }) => work.gpus * Math.max(0, Math.min(end, time) - start));
}

/** Before a job's first run, and between its runs. */
function waitingSpansOf(runs: readonly Run[]): Span[] {
  const since = new Map<Work, number>();
  return runs.map(({ work, start, end }) => {
    const span = { work, start: since.get(work) ?? work.gang.createdAt, end: start };
    since.set(work, end);
    return span;
  });
}

function summarise(seconds: number[]): Waits {
  seconds.sort((a, b) => a - b);
  return {
    jobs: seconds.length,
    meanSeconds: sumOf(seconds, (each) => each) / Math.max(1, seconds.length),
    medianSeconds: quantileOf(seconds, 0.5),
    p95Seconds: quantileOf(seconds, 0.95),
    maxSeconds: quantileOf(seconds, 1),
  };
}

export function quantileOf(sorted: readonly number[], fraction: number): number {
  return sorted[Math.ceil(fraction * sorted.length) - 1] ?? 0;
}

function rangeOf(some: readonly Work[]): string {
  const sizes = [...new Set(some.map(({ gpus }) => gpus))].sort((a, b) => a - b);
  return sizes.length === 1 ? `${sizes[0]}` : `${sizes[0]}-${sizes.at(-1)}`;
}

function gpusOverTime(spans: readonly Span[], first: number, step: number): number[] {
  const means = new Array<number>(TIMELINE_STEPS).fill(0);
  for (const { start, end, work } of spans) {
    const [from, to] = [(start - first) / step, Math.min((end - first) / step, TIMELINE_STEPS)];
    for (let index = Math.floor(from); index < to; index++) {
      means[index] = (means[index] ?? 0) + work.gpus * (Math.min(to, index + 1) - Math.max(from, index));
    }
  }
  return means.map((mean) => Math.round(mean * 10) / 10);
}
