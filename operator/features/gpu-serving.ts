import { explainJob, planJob, whyItCannotStart } from "../../controllers/gpujob/answers.ts";
import type { Ledger } from "../../controllers/gpujob/ledger.ts";
import { keyOf } from "../../crds/kubernetes/resource.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { routes } from "../../gateway/routes/gpujobs.ts";
import { checkSpec, gpuJobWebhook, specProblems, warnOfWaits } from "../../webhooks/gpujob.ts";
import { checkQueue, gpuQueueWebhook } from "../../webhooks/gpuqueue.ts";
import type { Context } from "../feature.ts";
import type { Serving } from "./serving.ts";

/** The admission checks of GpuJob and GpuQueue, and the routes that explain and plan. */
export function serveGpuJobs({ config, kube, informers }: Context, serving: Serving, ledger: Ledger): void {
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
    checkQueue({ queues: () => queues.values(), gpusByModel: () => gpusByModel(ledger) }),
  );
  gateway.mount(routes, {
    // A job that was applied a moment ago may not be in the cache yet.
    find: async (job) => ledger.jobs.get(keyOf(job)) ?? (await kube.get(gpuJobs, job)),
    namespaces: () => ledger.scheduler.namespaces(),
    problemsOf: (spec) => specProblems(spec, rules),
    explain: (job, visible) => explainJob(ledger, job, visible),
    plan: (job, visible) => planJob(ledger, job, visible),
  });
}

function gpusByModel({ scheduler }: Ledger): Map<string, number> {
  const totals = new Map<string, number>();
  for (const { node } of scheduler.nodeUsage()) {
    if (node.gpu) totals.set(node.gpu.model, (totals.get(node.gpu.model) ?? 0) + node.installedGpus);
  }
  return totals;
}
