import { setImmediate } from "node:timers/promises";
import type { Histogram } from "prom-client";
import { inSlices } from "../../backends/clock/slices.ts";
import { isVerified } from "../../core/gpujob/job-state.ts";
import type { Decision, Gang, Pass } from "../../core/scheduling/types.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import type { ClusterFeed } from "./cluster-feed.ts";

interface Options {
  triggers: Triggers;
  signal: AbortSignal;
  seconds: Histogram;
}

/** Runs a scheduling pass whenever one is needed, and hands its decisions to the reconciler, until the term ends. */
export async function runPasses(feed: ClusterFeed, { triggers, signal, seconds }: Options): Promise<void> {
  let wake = (): void => {};
  const onChange = (): void => wake();
  feed.on("change", onChange);
  signal.addEventListener("abort", onChange, { once: true });
  try {
    while (!signal.aborted) {
      if (feed.scheduler.needsPass && feed.settled) {
        const stopTimer = seconds.startTimer();
        await runPass(feed, triggers, signal);
        stopTimer();
      } else {
        await new Promise<void>((resolve) => (wake = resolve));
      }
      // The changes that arrived together get one pass between them.
      await setImmediate();
    }
  } finally {
    feed.off("change", onChange);
  }
}

async function runPass(feed: ClusterFeed, triggers: Triggers, signal: AbortSignal): Promise<void> {
  const hand = (decision: Decision | undefined): void => {
    for (const key of decision ? feed.record(decision) : []) {
      if (decision?.type === "wait") triggers.addInBackground(key);
      else triggers.add(key);
    }
  };
  try {
    await inSlices(passWhileSettled(feed), signal, hand);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** A pass that is cut short is made again. */
function* passWhileSettled(feed: ClusterFeed): Pass {
  const verified = (gang: Gang): boolean => isVerified(feed.jobStateOf(gang.id), Date.now());
  const quotaSettled = ({ namespace }: Gang): boolean => {
    const settled = !feed.occupancy.isReleasing(namespace);
    if (!settled) feed.requestPassSoon();
    return settled;
  };
  for (const decision of feed.scheduler.pass(Date.now(), { verified, quotaSettled })) {
    yield decision;
    if (!feed.settled) return;
  }
}
