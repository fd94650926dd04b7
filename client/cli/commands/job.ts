import type { Command } from "commander";
import { type GpuJob, gpuJobs, jobFinished } from "../../../crds/schemas/gpujob.ts";
import { registerAnswers } from "../gpujob/answers.ts";
import { registerLogs } from "../gpujob/logs.ts";
import { registerRun } from "../gpujob/run.ts";
import { withKube } from "../kube.ts";
import { listWhole } from "../listing.ts";
import { age, type Cell, type OutputOptions, outputOption, print, table } from "../output.ts";

export function register(program: Command): void {
  const job = program.command("job").description("run gangs of GPU pods, and ask why they wait");
  registerRun(job);
  job
    .command("ls")
    .description("list jobs")
    .option("-A, --all-namespaces", "in every namespace")
    .option("-l, --selector <labels>", "only those with these labels, as in team=vision")
    .addOption(outputOption())
    .action(list);
  registerAnswers(job);
  registerLogs(job);
  job
    .command("suspend")
    .description("stop jobs and free their GPUs, until they are resumed")
    .argument("<job...>")
    .action((names: string[], _options: object, command: Command) => setSuspended(command, names, true));
  job
    .command("resume")
    .description("put suspended jobs back in their queues")
    .argument("<job...>")
    .action((names: string[], _options: object, command: Command) => setSuspended(command, names, false));
}

function list(
  options: OutputOptions & { allNamespaces?: boolean; selector?: string },
  command: Command,
): Promise<void> {
  const { allNamespaces, selector } = options;
  return withKube(command, async (kube, namespace) => {
    const { objects, whole } = await listWhole(kube, gpuJobs, {
      namespace: allNamespaces ? undefined : namespace,
      labelSelector: selector,
    });
    const headings = [
      "NAMESPACE",
      "NAME",
      "PHASE",
      "WORKERS",
      "GPUS",
      "MODEL",
      "QUEUE",
      "PRIORITY",
      "AGE",
      "REASON",
    ];
    const first = allNamespaces ? 0 : 1;
    print(whole, options, () =>
      objects.length > 0
        ? table(
            headings.slice(first),
            objects.map((job) => rowOf(job).slice(first)),
          )
        : `No jobs in ${allNamespaces ? "any namespace" : `the namespace ${namespace}`}.`,
    );
  });
}

function rowOf({ metadata, spec, status }: GpuJob): Cell[] {
  return [
    metadata.namespace,
    metadata.name,
    status.phase,
    spec.workers,
    spec.workers * spec.gpusPerWorker,
    status.placement?.model,
    status.queue,
    spec.priority,
    age(metadata.creationTimestamp),
    status.reason,
  ];
}

function setSuspended(command: Command, names: string[], suspend: boolean): Promise<void> {
  return withKube(command, async (kube, namespace) => {
    for (const name of names) {
      const job = await kube.get(gpuJobs, { namespace, name });
      if (!job) throw new Error(`there is no GpuJob ${name} in the namespace ${namespace}`);
      if (jobFinished(job))
        throw new Error(
          `${name} has ${job.status.phase.toLowerCase()} already: run it again under a new name`,
        );
      await kube.patch(gpuJobs, { namespace, name }, { spec: { suspend } });
      console.log(`gpujob.tutti.dev/${name} ${suspend ? "suspended" : "resumed"}`);
    }
  });
}
