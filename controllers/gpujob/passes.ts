import { setImmediate } from "node:timers/promises";
import type { Histogram } from "prom-client";
import { inSlices } from "../../backends/slices.ts";
import { isVerified } from "../../core/gpujob/job-state.ts";
import type { Decision, Gang, Pass } from "../../core/scheduling/types.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import type { Ledger } from "./cluster-feed.ts";

interface Options {
  triggers: Triggers;
  signal: AbortSignal;
  seconds: Histogram;
}

/** Runs a scheduling pass whenever one is needed, and hands its decisions to the reconciler, until the term ends. */
export async function runPasses(ledger: Ledger, { triggers, signal, seconds }: Options): Promise<void> {
  let wake = (): void => {};
  const onChange = (): void => wake();
  ledger.on("change", onChange);
  signal.addEventListener("abort", onChange, { once: true });
  try {
    while (!signal.aborted) {
      if (ledger.scheduler.needsPass && ledger.settled) {
        const stopTimer = seconds.startTimer();
        await runPass(ledger, triggers, signal);
        stopTimer();
      } else {
        await new Promise<void>((resolve) => (wake = resolve));
      }
      // The changes that arrived together get one pass between them.
      await setImmediate();
    }
  } finally {
    ledger.off("change", onChange);
  }
}

async function runPass(ledger: Ledger, triggers: Triggers, signal: AbortSignal): Promise<void> {
  const hand = (decision: Decision | undefined): void => {
    for (const key of decision ? ledger.record(decision) : []) {
      if (decision?.type === "wait") triggers.addInBackground(key);
      else triggers.add(key);
    }
  };
  try {
    await inSlices(passWhileSettled(ledger), signal, hand);
  } catch (error) {
    if (!signal.aborted) throw error;
  }
}

/** A pass that is cut short is made again. */
function* passWhileSettled(ledger: Ledger): Pass {
  const verified = (gang: Gang): boolean => isVerified(ledger.standingOf(gang.id), Date.now());
  for (const decision of ledger.scheduler.pass(Date.now(), verified)) {
    yield decision;
    if (!ledger.settled) return;
  }
}
