import { z } from "zod";

import { resource } from "../../crds/kubernetes/builtin.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { podEnded, pods } from "../../crds/kubernetes/pod.ts";
import { stringMap } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs, JOB_LABEL, jobFinished, RANK_LABEL } from "../../crds/schemas/gpujob.ts";
import { leases } from "../../crds/schemas/lease.ts";
import { RUN_FOR_ANNOTATION, STOP_TAKES_ANNOTATION } from "../../sandbox/fleet/pod-life.ts";
import { Gangs, type JobShape } from "../support/gangs.ts";
import { gpusPromisedTwice, type Promised, partialGangs } from "./gang-checks.ts";
import { SeededRandom } from "./random.ts";
import { PromiseRecorder } from "./recorder.ts";
import { CALL_TIMEOUT_MS, repeat, type Workload, type WorkloadContext } from "./workload.ts";

const GPU = "nvidia.com/gpu";
/** Never ends, so that there is always a gang for a fault to hit. */
const RESIDENT = "resident";
const LEASE = "dataset";
/** More than the fleet holds, so that a GPU which is wrongly thought free is promised at once. */
const UNFINISHED_JOBS = 8;

const pinnedPods = resource(pods, {
  spec: z.object({
    containers: z.array(z.object({ resources: z.object({ limits: stringMap }) })),
    affinity: z.object({
      nodeAffinity: z.object({
        requiredDuringSchedulingIgnoredDuringExecution: z.object({
          nodeSelectorTerms: z.array(
            z.object({ matchFields: z.array(z.object({ values: z.array(z.string()) })) }),
          ),
        }),
      }),
    }),
  }),
  status: z.object({ phase: z.string() }),
});

/** Short gangs of many shapes, which queue, preempt one another, share a Lease and are sometimes deleted. */
export async function gangLoad({ seed, sandbox, ns, pool, ended }: WorkloadContext): Promise<Workload> {
  const random = new SeededRandom(seed, "gangs");
  const gangs = new Gangs(ns, pool);
  const kube = sandbox.kube.with({ deadlineMs: CALL_TIMEOUT_MS });
  const namespace = ns.name;
  const fleet = await kube.list(nodes);
  const capacity = Object.fromEntries(
    fleet.map(({ metadata, status }) => [metadata.name, Number(status.capacity?.[GPU])]),
  );
  const placements = new PromiseRecorder(gpuJobs, placedGpus);
  // kube-scheduler would refuse to bind a pod too many, so what counts is where the operator sent it.
  const workers = new PromiseRecorder(pinnedPods, ({ spec, status }) => {
    const [term] =
      spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms;
    if (status.phase === "Succeeded" || status.phase === "Failed") return {};
    return { [String(term?.matchFields[0]?.values[0])]: Number(spec.containers[0]?.resources.limits[GPU]) };
  });
  for (const recorder of [placements, workers]) void recorder.run(sandbox.kube, ended);
  await ns.create(leases, { metadata: { name: LEASE } });
  await gangs.run(RESIDENT, { workers: 3 });

  const succeeded = new Set<string>();
  const failures = new Set<string>();
  let submitted = 0;

  async function listJobs(): Promise<GpuJob[]> {
    const jobs = await kube.list(gpuJobs, { namespace });
    for (const { metadata, status } of jobs) {
      if (status.phase === "Succeeded") succeeded.add(metadata.name);
      if (status.phase === "Failed")
        failures.add(`${metadata.name} failed, though no worker did: ${status.message}`);
      if (status.restarts > 0)
        failures.add(`${metadata.name} was charged a restart, though no worker failed`);
    }
    return jobs;
  }

  async function step(): Promise<void> {
    const jobs = (await listJobs()).filter(({ metadata }) => metadata.name !== RESIDENT);
    const unfinished = jobs.filter((job) => !jobFinished(job));
    const cancelled = unfinished.length > 0 && random.oneIn(20) ? [random.pick(unfinished)] : [];
    for (const { metadata } of [...jobs.filter(jobFinished), ...cancelled])
      await kube.delete(gpuJobs, metadata);
    if (unfinished.length >= UNFINISHED_JOBS) return;
    const name = `job-${submitted++}`;
    await kube.create(gpuJobs, {
      ...gangs.manifest(name, randomShape(random)),
      metadata: { name, namespace },
    });
  }

  return {
    run: (signal) => repeat(step, 250, signal),
    async unsettled() {
      const jobs = await listJobs();
      const isAtRest = (job: GpuJob): boolean =>
        job.metadata.name === RESIDENT ? job.status.phase === "Running" : jobFinished(job);
      const live = (await kube.list(pods, { namespace })).filter((pod) => !podEnded(pod));
      const partial = partialGangs(
        jobs.map(({ metadata, status }) => ({
          name: metadata.name,
          phase: status.phase,
          nodes: status.placement?.nodes ?? [],
        })),
        live.map(({ metadata: { labels }, spec, status }) => ({
          job: String(labels?.[JOB_LABEL]),
          rank: Number(labels?.[RANK_LABEL]),
          node: spec.nodeName,
          running: status.phase === "Running",
        })),
      );
      const waiting = jobs.filter((job) => !isAtRest(job));
      return [
        ...waiting.map(({ metadata, status }) => `${metadata.name} is ${status.phase}: ${status.message}`),
        ...partial,
      ];
    },
    violations: async () => [
      ...failures,
      ...[placements, workers].flatMap(({ history }) => gpusPromisedTwice(history, capacity)),
    ],
    counts: () => ({
      "gangs finished": succeeded.size,
      "job changes": placements.history.length - 1,
      "pod changes": workers.history.length - 1,
    }),
  };
}

function placedGpus(job: GpuJob): Promised {
  const promised: Promised = {};
  const placed = jobFinished(job) ? [] : (job.status.placement?.nodes ?? []);
  for (const node of placed) promised[node] = (promised[node] ?? 0) + job.spec.gpusPerWorker;
  return promised;
}

function randomShape(random: SeededRandom): JobShape {
  return {
    workers: random.between(1, 4),
    gpusPerWorker: random.pick([1, 2, 4, 4]),
    priority: random.oneIn(5) ? 1 : 0,
    topology: random.oneIn(3) ? { required: "nvlink-domain" } : undefined,
    leases: random.oneIn(6) ? [LEASE] : undefined,
    annotations: {
      [RUN_FOR_ANNOTATION]: `${random.between(300, 2500)}ms`,
      [STOP_TAKES_ANNOTATION]: `${random.between(0, 800)}ms`,
    },
  };
}
