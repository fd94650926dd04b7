import { explainJob, planJob, whyItCannotStart } from "../../controllers/gpujob/answers.ts";
import type { Ledger } from "../../controllers/gpujob/cluster-feed.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { routes } from "../../gateway/gpujob/routes.ts";
import { checkSpec, gpuJobWebhook, specProblems, warnOfWaits } from "../../webhooks/gpujob.ts";
import { checkQueue, gpuQueueWebhook } from "../../webhooks/gpuqueue.ts";
import type { Context } from "../feature.ts";
import type { Serving } from "./serving.ts";

/** The admission checks of GpuJob and GpuQueue, and the routes that explain and plan. */
export function serveGpuJobs({ config, informers }: Context, serving: Serving, ledger: Ledger): void {
  const { gateway, webhooks, podSchema } = serving;
  const rules = { podSchema, gpuResource: config.gpu.resourceName };
  const queues = informers.of(gpuQueues);
  webhooks.add(gpuJobWebhook, checkSpec(rules));
  webhooks.add(
    gpuJobWebhook,
    warnOfWaits((job) => whyItCannotStart(ledger, job)),
  );
  webhooks.add(
    gpuQueueWebhook,
    checkQueue({
      queues: () => queues.values(),
      gpusByModel: () => gpusByModel(ledger),
      usageOf: (queue) => ledger.scheduler.queueUsage(queue),
    }),
  );
  gateway.mount(routes, {
    find: (job) => ledger.jobs.getOrFetch(job),
    namespaces: () => ledger.scheduler.namespaces(),
    problemsOf: (spec) => specProblems(spec, rules),
    explain: (...question) => explainJob(ledger, ...question),
    plan: (...question) => planJob(ledger, ...question),
  });
}

function gpusByModel({ scheduler }: Ledger): Map<string, number> {
  const totals = new Map<string, number>();
  for (const { node } of scheduler.nodeUsage()) {
    if (node.gpu) totals.set(node.gpu.model, (totals.get(node.gpu.model) ?? 0) + node.installedGpus);
  }
  return totals;
}
