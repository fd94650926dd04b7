import type { ClusterFeed } from "../../controllers/gpujob/cluster-feed.ts";
import { explainJob, planJob, whyItCannotStart } from "../../controllers/gpujob/explain.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { routes } from "../../gateway/gpujob/routes.ts";
import { checkSpec, gpuJobWebhook, specProblems, warnOfWaits } from "../../webhooks/gpujob.ts";
import { checkQueue, gpuQueueWebhook } from "../../webhooks/gpuqueue.ts";
import type { Context } from "../feature.ts";
import type { Serving } from "./serving.ts";

/** The admission checks of GpuJob and GpuQueue, and the routes that explain and plan. */
export function serveGpuJobs({ config, informers }: Context, serving: Serving, feed: ClusterFeed): void {
  const { gateway, webhooks, podSchema } = serving;
  const rules = { podSchema, gpuResource: config.gpu.resourceName };
  const queues = informers.of(gpuQueues);
  webhooks.add(gpuJobWebhook, checkSpec(rules));
  webhooks.add(
    gpuJobWebhook,
    warnOfWaits((job) => whyItCannotStart(feed, job)),
  );
  webhooks.add(
    gpuQueueWebhook,
    checkQueue({
      queues: () => queues.values(),
      gpusByModel: () => gpusByModel(feed),
      usageOf: (queue) => feed.scheduler.queueUsage(queue),
    }),
  );
  gateway.mount(routes, {
    find: (job) => feed.jobs.getOrFetch(job),
    namespaces: () => feed.scheduler.namespaces(),
    problemsOf: (spec) => specProblems(spec, rules),
    explain: (...question) => explainJob(feed, ...question),
    plan: (...question) => planJob(feed, ...question),
  });
}

function gpusByModel({ scheduler }: ClusterFeed): Map<string, number> {
  const totals = new Map<string, number>();
  for (const { node } of scheduler.nodeUsage()) {
    if (node.gpu) totals.set(node.gpu.model, (totals.get(node.gpu.model) ?? 0) + node.installedGpus);
  }
  return totals;
}
