import { firstIndex } from "../lib/collections.ts";
import type { Policy } from "./policies.ts";
import type { Work } from "./workload.ts";

/** One spell on the GPUs. */
export interface Run {
  readonly work: Work;
  readonly start: number;
  end: number;
  preempted: boolean;
}

/** Plays work, given in order of submission, through a policy in virtual time. A preempted job starts over. */
export function replay(workload: readonly Work[], policy: Policy): Run[] {
  const byId = new Map(workload.map((work) => [work.gang.id, work]));
  const runs: Run[] = [];
  /** The next to end comes last. */
  const running: Run[] = [];
  const arrivals = workload.toReversed();
  const nextArrival = (): number => arrivals.at(-1)?.gang.createdAt ?? Number.POSITIVE_INFINITY;
  const nextEnd = (): number => running.at(-1)?.end ?? Number.POSITIVE_INFINITY;

  const start = (work: Work, now: number): void => {
    const run = { work, start: now, end: now + work.durationMs, preempted: false };
    running.splice(
      firstIndex(running, ({ end }) => end <= run.end),
      0,
      run,
    );
    runs.push(run);
  };
  const preempt = (work: Work, now: number): void => {
    const index = running.findIndex((run) => run.work === work);
    for (const run of running.splice(index, 1)) Object.assign(run, { end: now, preempted: true });
  };

  while (arrivals.length + running.length > 0) {
    const now = Math.min(nextArrival(), nextEnd());
    while (nextEnd() === now) policy.finish((running.pop() as Run).work.gang.id);
    while (nextArrival() === now) policy.submit((arrivals.pop() as Work).gang);
    for (const { type, id } of policy.schedule(now))
      (type === "start" ? start : preempt)(byId.get(id) as Work, now);
  }
  return runs;
}
