import { once, setMaxListeners } from "node:events";
import { setTimeout } from "node:timers/promises";
import type { Command } from "commander";
import { type KubeClient, pathOf } from "../../../backends/kube/client.ts";
import { hasStatus } from "../../../backends/kube/errors.ts";
import { messageOf } from "../../../core/lib/errors.ts";
import { type Pod, podEnded, pods } from "../../../crds/kubernetes/pod.ts";
import type { ObjectRef } from "../../../crds/kubernetes/resource.ts";
import { ATTEMPT_LABEL, gpuJobs, JOB_LABEL, jobFinished, RANK_LABEL } from "../../../crds/schemas/gpujob.ts";
import { wholeNumber } from "../flags.ts";
import { withKube } from "../kube.ts";
import { plain } from "../output.ts";

interface Flags {
  follow?: boolean;
  rank?: number;
  container?: string;
  tail?: number;
  timestamps?: boolean;
}

const NO_KUBELET = "its node has no kubelet to ask; the sandbox's simulated nodes run no containers";
const POLL_MS = 1000;
/** Output with no line breaks is passed on in pieces of about this size. */
const LONGEST_LINE = 65_536;

export function registerLogs(job: Command): void {
  job
    .command("logs")
    .description("print the output of every rank, each line after its rank")
    .argument("<job>")
    .option("-f, --follow", "wait for the workers to start, and print until they end")
    .option("--rank <rank>", "this rank only, with no prefix", wholeNumber)
    .option("-c, --container <name>", "the container (default: the first, which has the GPUs)")
    .option("--tail <lines>", "only the last lines of each rank", wholeNumber)
    .option("--timestamps", "begin each line with its time")
    .action((name: string, flags: Flags, command: Command) =>
      withKube(command, (kube, namespace) => printLogs(kube, { namespace, name }, flags)),
    );
}

const numberIn = ({ metadata }: Pod, label: string): number => Number(metadata.labels?.[label]);

async function printLogs(kube: KubeClient, job: ObjectRef, flags: Flags): Promise<void> {
  const workers = await workersOf(kube, job, flags);
  setMaxListeners(0, process.stdout);
  const width = `${workers.length - 1}`.length;
  const printOne = async (pod: Pod): Promise<void> => {
    const rank = numberIn(pod, RANK_LABEL);
    try {
      await copyLines(
        await openLog(kube, pod, flags),
        flags.rank === undefined ? `[${`${rank}`.padStart(width)}] ` : "",
      );
    } catch (error) {
      const unreachable = messageOf(error).includes("no preferred addresses found");
      console.error(`error: rank ${rank}: ${unreachable ? NO_KUBELET : plain(messageOf(error))}`);
      process.exitCode = 1;
    }
  };
  const chosen = workers.filter(
    (pod) => flags.rank === undefined || numberIn(pod, RANK_LABEL) === flags.rank,
  );
  if (chosen.length === 0) throw new Error(`${job.name} has no pod of rank ${flags.rank}`);
  if (flags.follow) await Promise.all(chosen.map(printOne));
  else for (const pod of chosen) await printOne(pod);
}

/** The pods of the latest attempt, by rank. */
async function workersOf(
  kube: KubeClient,
  { namespace, name }: ObjectRef,
  { follow }: Flags,
): Promise<Pod[]> {
  for (let polls = 0; ; polls++) {
    const job = await kube.get(gpuJobs, { namespace, name });
    if (!job) throw new Error(`there is no GpuJob ${name} in the namespace ${namespace}`);
    const { phase, message, attempt } = job.status;
    const labelSelector = `${JOB_LABEL}=${name},${ATTEMPT_LABEL}=${attempt}`;
    const workers = await kube.list(pods, { namespace, labelSelector });
    const worthWaiting = follow && !jobFinished(job) && workers.length < job.spec.workers;
    if (!worthWaiting && workers.length > 0)
      return workers.sort((a, b) => numberIn(a, RANK_LABEL) - numberIn(b, RANK_LABEL));
    const state = plain([phase, message].filter(Boolean).join(": "));
    if (!worthWaiting) throw new Error(`${name} has no pods; it is ${state}`);
    if (polls === 0) console.error(`Waiting for ${name}, which is ${state}`);
    await setTimeout(POLL_MS);
  }
}

async function openLog(kube: KubeClient, pod: Pod, flags: Flags): Promise<AsyncIterable<Buffer>> {
  const { follow, timestamps, tail, container = pod.spec.containers[0]?.name } = flags;
  const query = {
    follow,
    timestamps,
    container,
    tailLines: tail !== undefined && tail >= 0 ? tail : undefined,
  };
  const path = pathOf(pods, { ...pod.metadata, subresource: "log" });
  for (let current: Pod | undefined = pod; current; current = await kube.get(pods, pod.metadata)) {
    const starting = follow && !podEnded(current) && current.status.phase !== "Running";
    try {
      // A pod that is not bound has an empty log, which would end at once.
      if (!starting || current.spec.nodeName)
        return await kube.transport.stream({ method: "GET", path, query });
    } catch (error) {
      if (!starting || !hasStatus(error, 400, 404)) throw error;
    }
    await setTimeout(POLL_MS);
  }
  throw new Error("its pod was deleted before it started");
}

/** Writes whole lines only, so that ranks never mix within one. A progress bar's redrawing counts as a line. */
async function copyLines(
  source: AsyncIterable<Buffer>,
  prefix: string,
  output: NodeJS.WritableStream = process.stdout,
): Promise<void> {
  const decoder = new TextDecoder();
  let partial = "";
  for await (const chunk of source) {
    const lines = (partial + decoder.decode(chunk, { stream: true })).split(/\r?\n|\r(?!$)/);
    partial = (lines.at(-1)?.length ?? 0) > LONGEST_LINE ? "" : (lines.pop() ?? "");
    if (!output.write(lines.map((line) => `${prefix}${line}\n`).join(""))) await once(output, "drain");
  }
  if (partial) output.write(`${prefix}${partial}\n`);
}
