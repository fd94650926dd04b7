import type { Node } from "../../crds/kubernetes/node.ts";
import type { ContainerStatus, Pod } from "../../crds/kubernetes/pod.ts";
import type { GpuJob } from "../../crds/schemas/gpujob.ts";
import { formatDuration, parseDuration } from "../lib/duration.ts";
import { inventoryOf, lostAt, reportsFault } from "./node-health.ts";

export interface Timeouts {
  /** For a pod that kube-scheduler has turned away. */
  unschedulableMs: number;
  /** For the next pod to be bound, counted from the last. */
  bindMs: number;
  /** For a bound pod to start a container. */
  startMs: number;
  /** For a worker to stop, whatever its template asks. */
  maxGraceMs: number;
  /** For a node that says it is not ready. */
  notReadyMs: number;
  /** For a pod on a lost node to end, after its grace period. */
  unreachableMs: number;
}

/** One look at a placed gang. */
export interface Attempt {
  job: GpuJob;
  ranks: (Pod | undefined)[];
  node(name: string): Node | undefined;
  /** Whether every pod has been created, so that a missing one was deleted. */
  launched: boolean;
  /** The ranks that have exited with 0 of their own accord. Their pods may have gone since. */
  succeeded: ReadonlySet<number>;
  timeouts: Timeouts;
  now: number;
}

export interface Cause {
  reason: string;
  message: string;
  avoidNodes?: string[];
}

export type Assessment =
  | { is: "succeeded" }
  | { is: "overdue"; cause: Cause }
  /** Through no fault of the job's. */
  | { is: "disrupted"; cause: Cause }
  | { is: "crashed"; cause: Cause }
  | { is: "running" | "starting"; message: string; lookAgainAt: number };

interface Worker {
  rank: number;
  nodeName: string;
  node: Node | undefined;
  pod: Pod | undefined;
}

const NEVER = Number.POSITIVE_INFINITY;
/** What a kubelet says when it, not the program, ended or refused a pod. */
const KUBELET_REASONS =
  /^(Evicted|Preempting|Terminated|Shutdown|NodeShutdown|NodeLost|NodeAffinity|NodeName|NodePorts|TaintToleration|OutOf.+|.*Admission.*|TopologyAffinityError|SMTAlignmentError)$/;

/** The kubelet also evicts a pod that outgrows its own limit on storage, which it would do again anywhere. */
const OWN_LIMIT = /exceed(s|ed) .*limit/;

/** kube-scheduler's words for a pod whose claims are still being made, which is no fault of the node. */
const AWAITS_CLAIM =
  /waiting for .*controller|ResourceClaim not created yet|unbound immediate PersistentVolumeClaims/;

/** What has become of an attempt. One worker's trouble crashes the others, so causes are sought before crashes. */
export function assess(attempt: Attempt): Assessment {
  const { job, now, timeouts } = attempt;
  const unfinished = unfinishedWorkers(attempt);
  if (unfinished.length === 0) return { is: "succeeded" };

  const { maxRuntime } = job.spec;
  const deadline = maxRuntime ? startOf(job) + parseDuration(maxRuntime) : NEVER;
  if (now >= deadline) {
    return {
      is: "overdue",
      cause: { reason: "DeadlineExceeded", message: `ran for its maxRuntime of ${maxRuntime}` },
    };
  }
  const startDeadline = startDeadlines(attempt);
  const disruption =
    hardwareFault(attempt) ??
    first(unfinished, (worker) => removal(worker, attempt)) ??
    failureToStart(
      unfinished.filter(({ pod }) => now >= startDeadline(pod)),
      attempt,
    );
  if (disruption) return { is: "disrupted", cause: disruption };
  // Those that we halted after the crash are no part of its story.
  const unhalted = unfinished.filter(({ pod }) => pod?.status.reason !== "DeadlineExceeded");
  const crash = first(unhalted, crashOf) ?? first(unfinished, crashOf);
  if (crash) return { is: "crashed", cause: crash };

  const lookAgainAt = unfinished.reduce(
    (soonest, { node, pod }) => Math.min(soonest, lostAt(node, timeouts.notReadyMs), startDeadline(pod)),
    deadline,
  );
  const running = unfinished.every(({ pod }) => pod?.status.phase === "Running");
  return { is: running ? "running" : "starting", message: first(unfinished, holdUp) ?? "", lookAgainAt };
}

/** A lost node or a bad GPU under a worker that still had work to do. */
export function hardwareFault(attempt: Attempt): Cause | undefined {
  return first(unfinishedWorkers(attempt), (worker) => {
    const { rank, node, nodeName } = worker;
    if (attempt.now < lostAt(node, attempt.timeouts.notReadyMs)) return gpuFault(worker, attempt.job);
    return {
      reason: "NodeLost",
      message: `node ${nodeName}, of rank ${rank}, is ${node ? "not ready" : "gone"}`,
    };
  });
}

/** A program that is told to stop may exit with 0 too. */
export function exitedByItself({ metadata, status }: Pod): boolean {
  return status.phase === "Succeeded" && !metadata.deletionTimestamp;
}

function unfinishedWorkers({ job, ranks, node, succeeded }: Attempt): Worker[] {
  return (job.status.placement?.nodes ?? [])
    .map((nodeName, rank) => ({ rank, nodeName, node: node(nodeName), pod: ranks[rank] }))
    .filter(({ rank, pod }) => !succeeded.has(rank) && !(pod && exitedByItself(pod)));
}

function gpuFault(worker: Worker, job: GpuJob): Cause | undefined {
  const { node, nodeName, pod, rank } = worker;
  if (!pod || !reportsFault(node)) return undefined;
  const gpu = inventoryOf(node)?.gpus.find(({ fault }) => {
    if (fault?.pod)
      return fault.pod.namespace === pod.metadata.namespace && fault.pod.name === pod.metadata.name;
    // The kubelet forgets a dead pod's devices, so a new fault with no holder is blamed for a crash beside it.
    return fault && Date.parse(fault.since) >= startOf(job) && crashOf(worker);
  });
  return (
    gpu && {
      reason: "GpuFault",
      message: `GPU ${gpu.index} (${gpu.uuid}) of node ${nodeName}, held by rank ${rank}: ${gpu.fault?.message}`,
    }
  );
}

function removal({ rank, nodeName, pod }: Worker, { launched }: Attempt): Cause | undefined {
  const where = `rank ${rank} on ${nodeName}`;
  const deleted = { reason: "PodDeleted", message: `the pod of ${where} was deleted` };
  if (!pod) return launched ? deleted : undefined;
  const { phase, reason = "", message, conditions } = pod.status;
  const ownDoing = reason === "Evicted" && OWN_LIMIT.test(message ?? "");
  if (phase === "Failed" && KUBELET_REASONS.test(reason) && !ownDoing) {
    return {
      reason: "Evicted",
      message: `the kubelet ended ${where}: ${message ?? reason}`,
      avoidNodes: [nodeName],
    };
  }
  const going = pod.metadata.deletionTimestamp !== undefined;
  const disruption = conditions?.find(({ type, status }) => type === "DisruptionTarget" && status === "True");
  if (disruption && (going || phase === "Failed")) {
    return { reason: "Evicted", message: `${where} was evicted: ${disruption.message ?? disruption.reason}` };
  }
  return going ? deleted : undefined;
}

function failureToStart(late: Worker[], attempt: Attempt): Cause | undefined {
  if (!late[0]) return undefined;
  const { rank, nodeName, pod } = late[0];
  const avoidNodes = [...new Set(late.map((worker) => worker.nodeName))];
  if (pod?.spec.nodeName) {
    const waited = `rank ${rank} had not started on ${nodeName} after ${formatDuration(attempt.timeouts.startMs)}`;
    return {
      reason: "StartTimeout",
      message: [waited, holdUp(late[0])].filter(Boolean).join(": "),
      avoidNodes,
    };
  }
  const why = schedulingOf(pod)?.message ?? `still unbound after ${formatDuration(attempt.timeouts.bindMs)}`;
  return {
    reason: "Unschedulable",
    message: `rank ${rank} could not bind to ${nodeName}: ${why}`,
    avoidNodes,
  };
}

/** A stock kube-scheduler binds 50 pods a second at best, so a large gang is late only once it stops making progress. */
function startDeadlines({ job, ranks, timeouts }: Attempt): (pod: Pod | undefined) => number {
  const boundAt = (pod: Pod | undefined): number =>
    Math.max(
      startOf(job),
      (pod?.spec.nodeName && Date.parse(schedulingOf(pod)?.lastTransitionTime ?? "")) || 0,
    );
  let lastBoundAt: number | undefined;
  return (pod) => {
    if (pod?.spec.nodeName) return stuck(pod) ? boundAt(pod) + timeouts.startMs : NEVER;
    if (pod && isTurnedAway(pod))
      return Date.parse(pod.metadata.creationTimestamp) + timeouts.unschedulableMs;
    lastBoundAt ??= ranks.reduce((latest, each) => Math.max(latest, boundAt(each)), 0);
    return lastBoundAt + timeouts.bindMs;
  };
}

/** An init container may work for as long as it likes. */
function stuck({ status }: Pod): boolean {
  const { phase = "Pending", initContainerStatuses = [], containerStatuses = [] } = status;
  const failing = [...initContainerStatuses, ...containerStatuses].some(
    ({ state }) => state?.waiting?.message,
  );
  return phase === "Pending" && (failing || initContainerStatuses.every(({ state }) => state?.waiting));
}

function schedulingOf(pod: Pod | undefined): NonNullable<Pod["status"]["conditions"]>[number] | undefined {
  return pod?.status.conditions?.find(({ type }) => type === "PodScheduled");
}

function isTurnedAway(pod: Pod): boolean {
  const { reason, message = "" } = schedulingOf(pod) ?? {};
  return reason === "Unschedulable" && !AWAITS_CLAIM.test(message);
}

function crashOf({ rank, nodeName, pod }: Worker): Cause | undefined {
  if (!pod) return undefined;
  const { phase, reason, message, containerStatuses = [], initContainerStatuses = [] } = pod.status;
  // A pod stays Running while any container does. Sidecars restart, so they count only once it has failed.
  const suspects = phase === "Failed" ? [...containerStatuses, ...initContainerStatuses] : containerStatuses;
  const exit = first(suspects, exitOf);
  if (!exit && phase !== "Failed") return undefined;
  return {
    reason: "WorkerFailed",
    message: `rank ${rank} on ${nodeName} failed: ${exit ?? message ?? reason ?? "no reason given"}`,
  };
}

function exitOf({ name, state }: ContainerStatus): string | undefined {
  if (!state?.terminated?.exitCode) return undefined;
  const { exitCode, reason = "Error", message } = state.terminated;
  // The end of a log says most.
  const lastWords = message ? `: ${message.trim().slice(-600).toWellFormed()}` : "";
  return `container ${name} exited with code ${exitCode} (${reason})${lastWords}`;
}

function holdUp({ rank, pod }: Worker): string | undefined {
  const { containerStatuses = [], initContainerStatuses = [] } = pod?.status ?? {};
  return first([...initContainerStatuses, ...containerStatuses], ({ name, state }) =>
    state?.waiting?.message ? `container ${name} of rank ${rank} waits: ${state.waiting.message}` : undefined,
  );
}

function startOf({ status }: GpuJob): number {
  return Date.parse(status.startedAt ?? "");
}

function first<T, Found>(items: T[], find: (item: T) => Found | undefined): Found | undefined {
  return items
    .values()
    .map(find)
    .find((found) => found !== undefined);
}
