import { type Pod, podEnded } from "../../crds/kubernetes/pod.ts";
import { controllerOf, keyOf } from "../../crds/kubernetes/resource.ts";
import { type GpuJob, gpuJobs, RANK_LABEL } from "../../crds/schemas/gpujob.ts";

/** The same on every replica and every retry, so that the API server itself refuses a second pod for a rank. */
export function podName({ metadata, status }: GpuJob, rank: number): string {
  return `${metadata.name}-${status.attempt}-${rank}`;
}

/** The same in every attempt. */
export function hostname({ metadata }: GpuJob, rank: number): string {
  return `${metadata.name}-${rank}`;
}

/** The job that owns a pod. It may be an earlier job of that key. */
export function jobOf(pod: Pod): { key: string; uid: string } | undefined {
  const owner = controllerOf(pod);
  if (owner?.kind !== gpuJobs.kind || owner.apiVersion !== gpuJobs.apiVersion) return undefined;
  return { key: keyOf({ namespace: pod.metadata.namespace, name: owner.name }), uid: owner.uid };
}

/** The pod's rank, if it is a worker of the job's latest attempt, and where the placement put it. */
export function rankOf(job: GpuJob, pod: Pod): number | undefined {
  const rank = Number(pod.metadata.labels?.[RANK_LABEL]);
  const node = job.status.placement?.nodes[rank];
  const ours = jobOf(pod)?.uid === job.metadata.uid && pod.metadata.name === podName(job, rank);
  return ours && node !== undefined && (pod.spec.nodeName ?? node) === node ? rank : undefined;
}

/** Whether all that the attempt will create exists. A pod is bound only after its claims are made. */
export function isPastLaunch(job: GpuJob, pods: Pod[]): boolean {
  if (job.status.phase !== "Starting") return true;
  return (
    pods.filter((pod) => pod.spec.nodeName && rankOf(job, pod) !== undefined).length === job.spec.workers
  );
}

export interface Workers {
  /** The current attempt's pods, with a gap for each that does not exist. */
  ranks: (Pod | undefined)[];
  /** The job's other pods, which have no business running. */
  strays: Pod[];
}

export function sortWorkers(job: GpuJob, pods: Pod[]): Workers {
  const workers: Workers = { ranks: (job.status.placement?.nodes ?? []).map(() => undefined), strays: [] };
  for (const pod of pods) {
    const rank = rankOf(job, pod);
    if (rank !== undefined) workers.ranks[rank] = pod;
    else if (jobOf(pod)?.uid === job.metadata.uid) workers.strays.push(pod);
  }
  return workers;
}

/**
 * When a pod stops holding up the next attempt. Only its kubelet can confirm that it has ended, so for one on a
 * lost node the wait ends `timeoutMs` after its grace period.
 */
export function outOfTheWayAt(pod: Pod, nodeLost: boolean, timeoutMs: number): number {
  if (podEnded(pod)) return 0;
  // Kubernetes sets this to the end of the grace period.
  const { deletionTimestamp } = pod.metadata;
  return nodeLost && deletionTimestamp ? Date.parse(deletionTimestamp) + timeoutMs : Number.POSITIVE_INFINITY;
}
