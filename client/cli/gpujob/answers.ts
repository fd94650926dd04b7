// The verbs of `tutti job` that ask the scheduler why a job waits, or what would become of one.
import type { Command } from "commander";
import { retrying } from "../../sdk/retry.ts";
import type { GlobalOptions } from "../kube.ts";
import { parseManifests, readInput } from "../manifests.ts";
import { type OutputOptions, outputOption, print } from "../output.ts";
import { withTutti } from "../tutti.ts";
import { describeAnswer } from "./describe.ts";

const RETRY = { forMs: 3000 };

export function registerAnswers(job: Command): void {
  job
    .command("explain")
    .description("show where a job runs, or its place in the queue and what is in its way")
    .argument("<job>")
    .addOption(outputOption())
    .action(explain);
  job
    .command("plan")
    .description("show what would happen to a job if it were applied now, and whom it would preempt")
    .requiredOption("-f, --filename <file>", "its manifest, or - for standard input")
    .addOption(outputOption())
    .action(plan);
}

function explain(name: string, options: OutputOptions, command: Command): Promise<void> {
  return withTutti(command, async ({ jobs }) => {
    const answer = await retrying(() => jobs.explain(name), RETRY);
    print(answer, options, () => describeAnswer(answer, { applied: true }));
  });
}

async function plan(options: OutputOptions & { filename: string }, command: Command): Promise<void> {
  const file = options.filename === "-" ? "standard input" : options.filename;
  const manifests = parseManifests(await readInput(options.filename), file).filter(
    ({ kind }) => kind === "GpuJob",
  );
  if (manifests.length === 0) throw new Error(`${file} holds no GpuJob`);
  const asked = command.optsWithGlobals<GlobalOptions>().namespace;
  const other = manifests.map(({ metadata }) => metadata?.namespace).find((said) => said && said !== asked);
  if (asked && other) throw new Error(`${file} says the namespace ${other}, and --namespace says ${asked}`);
  if (manifests.length > 1) console.error("Each job is planned as if it were the only new one.");
  await withTutti(command, async (tutti) => {
    for (const [index, manifest] of manifests.entries()) {
      const namespace = manifest.metadata?.namespace ?? tutti.namespace;

      const answer = await retrying(() => tutti.inNamespace(namespace).jobs.plan(manifest), RETRY);
      if (index > 0) console.log(options.output === "yaml" ? "---" : "");
      print(answer, options, () => describeAnswer(answer, { applied: false }));
    }
  });
}
