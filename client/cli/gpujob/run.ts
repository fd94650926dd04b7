import { type Command, InvalidArgumentError, Option } from "commander";
import { z } from "zod";
import type { Manifest } from "../../../backends/kube/client.ts";
import { gpuJobs, LEVELS } from "../../../crds/schemas/gpujob.ts";
import { each, names, pair, wholeNumber } from "../flags.ts";
import { withKube } from "../kube.ts";
import { withoutManagedFields } from "../listing.ts";
import { type OutputOptions, outputOption, plain, print } from "../output.ts";

interface RunFlags extends OutputOptions {
  image: string;
  workers?: number;
  gpusPerWorker?: number;
  model?: string[];
  architecture?: string[];
  minMemory?: string;
  require?: string;
  prefer?: string;
  segmentSize?: number;
  queue?: string;
  priority?: number;
  maxRuntime?: string;
  maxRestarts?: number;
  weka?: object[];
  lease?: string[];
  env?: [string, string][];
  label?: [string, string][];
  annotation?: [string, string][];
  cpu?: string;
  memory?: string;
  command?: boolean;
  dryRun?: "client" | "server";
}

function wekaMount(text: string): object {
  const [, filesystem, subPath, mountPath, readOnly] =
    /^([^:/]+)(?:\/([^:]+))?:(\/[^:]*)(:ro)?$/.exec(text) ?? [];
  if (!filesystem) throw new InvalidArgumentError("Write it as datasets:/data, or datasets/llm:/data:ro.");
  return { filesystem, subPath, mountPath, readOnly: readOnly ? true : undefined };
}

export function registerRun(job: Command): void {
  job
    .command("run")
    .description("make a job from flags")
    .argument("<name>")
    .argument("[args...]", "after --: the container's arguments, or with --command its command")
    .requiredOption("--image <image>", "the workers' image")
    .option("-w, --workers <count>", "pods, which all start or none (default: 1)", wholeNumber)
    .option("-g, --gpus-per-worker <count>", "GPUs for each pod (default: 1)", wholeNumber)
    .option("--model <models>", "any of these GPU models, as in H100,H200", names)
    .option("--architecture <names>", "any of these GPU architectures", names)
    .option("--min-memory <size>", "the least memory of one GPU, as in 180Gi")
    .addOption(new Option("--require <level>", "keep the whole gang inside one of these").choices(LEVELS))
    .addOption(new Option("--prefer <level>", "span as few of these as possible").choices(LEVELS))
    .option("--segment-size <ranks>", "keep each run of this many ranks in one NVLink domain", wholeNumber)
    .option("--queue <name>", "the queue (default: the one that covers the namespace)")
    .option("--priority <number>", "higher goes first within the queue", wholeNumber)
    .option("--max-runtime <duration>", "stop it after this long, which lets it backfill")
    .option("--max-restarts <count>", "how often a failed worker may restart the gang", wholeNumber)
    .option("--weka <filesystem[/folder]:path[:ro]>", "mount a Weka filesystem; repeatable", each(wekaMount))
    .option("--lease <names>", "hold these Leases from start to end", names)
    .option("-e, --env <name=value>", "set a variable; repeatable", each(pair))
    .option("-l, --label <name=value>", "label the job and its pods; repeatable", each(pair))
    .option("--annotation <name=value>", "annotate its pods; repeatable", each(pair))
    .option("--cpu <cores>", "CPU to request for each pod")
    .option("--memory <size>", "memory to request for each pod")
    .option("--command", "take the arguments for the command, in place of the image's entry point")
    .addOption(
      new Option("--dry-run <where>", "only print the job, or have the cluster check it too").choices([
        "client",
        "server",
      ]),
    )
    .addOption(outputOption())
    .action(run);
}

async function run(name: string, args: string[], flags: RunFlags, command: Command): Promise<void> {
  const manifest = manifestOf(name, args, flags);
  if (flags.dryRun === "client") {
    const metadata = { ...manifest.metadata, namespace: command.optsWithGlobals().namespace };
    return print({ ...manifest, metadata }, { output: flags.output ?? "yaml" }, () => "");
  }
  await withKube(command, async (kube, namespace) => {
    const created = await kube
      .with({ onWarning: (text) => console.error(`Warning: ${plain(text)}`) })
      .create(
        { ...gpuJobs, schema: z.unknown() },
        { ...manifest, metadata: { ...manifest.metadata, namespace } },
        { fieldValidation: "Strict", dryRun: flags.dryRun && "All" },
      );
    print(
      withoutManagedFields(created),
      flags,
      () => `gpujob.tutti.dev/${name} created${flags.dryRun ? " (server dry run)" : ""}`,
    );
  });
}

/** Holds only what the flags say, so that it is fit to keep in Git. */
function manifestOf(name: string, args: string[], flags: RunFlags): Manifest {
  const { workers, gpusPerWorker, queue, priority, maxRuntime, maxRestarts, weka } = flags;
  const labels = flags.label && Object.fromEntries(flags.label);
  const container = {
    name: "worker",
    image: flags.image,
    [flags.command ? "command" : "args"]: args.length > 0 ? args : undefined,
    env: flags.env?.map(([name, value]) => ({ name, value })),
    resources: ifAny({ requests: ifAny({ cpu: flags.cpu, memory: flags.memory }) }),
  };
  return {
    apiVersion: gpuJobs.apiVersion,
    kind: gpuJobs.kind,
    metadata: { name, labels },
    spec: {
      workers,
      gpusPerWorker,
      gpu: ifAny({ models: flags.model, architectures: flags.architecture, minMemory: flags.minMemory }),
      topology: ifAny({ required: flags.require, preferred: flags.prefer, segmentSize: flags.segmentSize }),
      queue,
      priority,
      maxRuntime,
      maxRestarts,
      weka,
      leases: flags.lease,
      template: {
        metadata: ifAny({ labels, annotations: flags.annotation && Object.fromEntries(flags.annotation) }),
        spec: { containers: [container] },
      },
    },
  };
}

function ifAny(fields: object): object | undefined {
  return Object.values(fields).some((value) => value !== undefined) ? fields : undefined;
}
