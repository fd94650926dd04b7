import { ClusterFeed } from "../../controllers/gpujob/cluster-feed.ts";
import { runGpuJobs } from "../../controllers/gpujob/controller.ts";
import type { Gate } from "../../controllers/gpujob/gate.ts";
import { GpuJobMetrics } from "../../controllers/gpujob/metrics.ts";
import { registerQueueMetrics } from "../../controllers/gpuqueue/metrics.ts";
import { gpuQueueReconciler } from "../../controllers/gpuqueue/reconciler.ts";
import { runController } from "../../controllers/runtime/loop.ts";
import type { QueueUsage } from "../../core/scheduling/types.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import type { Context, Feature } from "../feature.ts";

export interface GpuJobFeature extends Feature {
  /** Current on every replica, so any of them can explain a wait. */
  feed: ClusterFeed;
}

/** GpuJob and GpuQueue. A job passes the gates in the order given. */
export function startGpuJobs({ config, informers, registry }: Context, gates: Gate[]): GpuJobFeature {
  const {
    unschedulableSeconds,
    bindSeconds,
    startSeconds,
    maxGraceSeconds,
    notReadySeconds,
    unreachableSeconds,
  } = config.gpuJobs;
  const feed = new ClusterFeed(informers, {
    settings: { gpuResource: config.gpu.resourceName, ...config.topology },
    timeouts: {
      unschedulableMs: unschedulableSeconds * 1000,
      bindMs: bindSeconds * 1000,
      startMs: startSeconds * 1000,
      maxGraceMs: maxGraceSeconds * 1000,
      notReadyMs: notReadySeconds * 1000,
      unreachableMs: unreachableSeconds * 1000,
    },
    gates,
  });
  const metrics = new GpuJobMetrics(feed, registry);
  const usageOf = (queue: string): QueueUsage => feed.scheduler.queueUsage(queue);
  registerQueueMetrics(registry, informers.of(gpuQueues), feed.scheduler);
  return {
    feed,
    async lead(leadership): Promise<void> {
      const queues = gpuQueueReconciler(usageOf, leadership);
      await Promise.all([runGpuJobs(feed, leadership, metrics), runController(queues, leadership)]);
    },
  };
}
