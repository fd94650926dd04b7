import { aborted } from "../../backends/clock/pause.ts";
import { lostAt } from "../../core/gpujob/node-health.ts";
import { jobOf } from "../../core/gpujob/workers.ts";
import type { Node } from "../../crds/kubernetes/node.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { INVENTORY_ANNOTATION } from "../../crds/schemas/node-inventory.ts";
import { Controller, type Leadership } from "../runtime/loop.ts";
import type { Triggers } from "../runtime/reconciler.ts";
import type { ClusterFeed } from "./cluster-feed.ts";
import type { GpuJobMetrics } from "./metrics.ts";
import { runPasses } from "./passes.ts";
import { GpuJobReconciler } from "./reconciler.ts";
import { collectVolumes } from "./volume-collector.ts";

/** Schedules and runs GpuJobs until the term ends. */
export async function runGpuJobs(
  feed: ClusterFeed,
  leadership: Leadership,
  metrics: GpuJobMetrics,
): Promise<void> {
  const { informers, signal } = leadership;
  // The last leader's final placements and pods may not have reached these caches yet.
  await Promise.race([Promise.all([feed.jobs.refresh(), informers.of(pods).refresh()]), aborted(signal)]);
  if (signal.aborted) return;
  feed.rebuild();

  const controller = new Controller(
    (triggers) => new GpuJobReconciler(feed, leadership, triggers),
    leadership,
  );
  const { triggers } = controller;
  follow(feed, leadership, triggers);
  metrics.followTransitions(signal);
  try {
    await Promise.all([
      controller.run(),
      runPasses(feed, { triggers, signal, seconds: metrics.passSeconds }),
      collectVolumes(leadership),
    ]);
  } finally {
    feed.rebuild();
  }
}

/** Brings a job back when one of its pods or nodes changes, or something that its description rests on. */
function follow(feed: ClusterFeed, { informers, signal }: Leadership, triggers: Triggers): void {
  informers.of(pods).subscribe((_, pod, previous) => {
    for (const version of [pod, previous]) {
      const job = version && jobOf(version);
      if (job) triggers.add(job.key);
    }
  }, signal);

  const vitals = (node: Node | undefined): string =>
    `${lostAt(node, 0)} ${node?.metadata.annotations?.[INVENTORY_ANNOTATION]}`;
  feed.nodes.subscribe((name, node, previous) => {
    if (vitals(node) === vitals(previous)) return;
    for (const job of feed.jobsOn(name)) triggers.add(keyOf(job.metadata));
  }, signal);

  const onStale = (key: string): void => triggers.addInBackground(key);
  feed.on("stale", onStale);
  signal.addEventListener("abort", () => feed.off("stale", onStale), { once: true });
}
