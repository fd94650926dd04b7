import type { GpuJob, Placement } from "../../crds/schemas/gpujob.ts";
import type { Decision, Demand, Gang, GangState, Wait } from "../scheduling/types.ts";
import type { AdmittedSpec } from "./admitted-pod.ts";
import type { Cause } from "./assess.ts";

/** A placement that the scheduler has set aside for one attempt of one version of a job. */
interface Offer {
  gang: Gang;
  placement: Placement;
  at: number;
  attempt: number;
  generation: number | undefined;
}

/** What the API server last said of the job's pods. */
export interface Verdict {
  /** 0 once something has changed that could alter it. */
  at: number;
  refusal?: Cause | undefined;
  admitted?: AdmittedSpec | undefined;
}

/** Policies change unseen, so nobody is preempted on an older verdict than this. */
const VERDICT_FRESH_MS = 10_000;

/** Where a job stands with the scheduler, including decisions that its status does not show yet. */
export interface JobState {
  /** What keeps an unplaced job from the scheduler, gates apart. */
  obstacle?: Cause | undefined;
  /** When the job's backoff ends, while that is what holds it. */
  retryAt?: number | undefined;
  wait?: Wait | undefined;
  offer?: Offer | undefined;
  preemption?: { by: Gang; attempt: number } | undefined;
  /** The attempt for which others were preempted. */
  displacedFor?: number | undefined;
  verdict?: Verdict | undefined;
  /** It would preempt, and waits only for a fresh verdict. */
  preempting?: boolean | undefined;
  /** The volume claims that its placement keeps from other nodes. */
  exclusiveClaims?: string[] | undefined;
}

export function isVerified({ verdict }: JobState, now: number): boolean {
  return verdict !== undefined && !verdict.refusal && now - verdict.at < VERDICT_FRESH_MS;
}

/** The leader's own verdict, or else the last that any leader wrote down. */
export function refusalOf({ status }: GpuJob, { verdict }: JobState): Cause | undefined {
  return verdict ? verdict.refusal : status.refusal;
}

export function larger(a: Demand, b: Demand): Demand {
  const names = Object.keys({ ...a.resources, ...b.resources });
  const resources = names.map((name) => [name, Math.max(a.resources[name] ?? 0, b.resources[name] ?? 0)]);
  const hostPorts = b.hostPorts.length > a.hostPorts.length ? b.hostPorts : a.hostPorts;
  return { gpus: Math.max(a.gpus, b.gpus), resources: Object.fromEntries(resources), hostPorts };
}

/** What a decision changes for a job that it names: the one that waits, is placed, or is a victim. */
export function afterDecision(
  decision: Decision,
  { metadata, status }: GpuJob,
  { offer }: JobState,
  now: number,
): JobState {
  const { gang } = decision;
  if (decision.type === "wait") return { wait: { reason: decision.reason, message: decision.message } };
  if (decision.type === "verify") return { preempting: true };
  if (decision.type === "preempt")
    return { preemption: { by: gang, attempt: offer?.attempt ?? status.attempt } };
  const placement = { model: decision.model, nodes: [...decision.nodes], domains: decision.domains };
  return {
    offer: { gang, placement, at: now, attempt: status.attempt + 1, generation: metadata.generation },
  };
}

/** Drops the decisions that status now shows, or that a change to the job has overtaken. */
export function stillValid(
  { offer, preemption, retryAt: _, ...rest }: JobState,
  { metadata, status }: GpuJob,
  atGate: boolean,
): JobState {
  // A write of the offer is conditional on the version that it was made for, so it cannot land after a change.
  const overtaken = atGate || rest.verdict?.refusal || metadata.generation !== offer?.generation;
  const open = !overtaken && status.attempt + 1 === offer?.attempt ? offer : undefined;
  const runningAttempt =
    open?.attempt ?? (status.placement && !status.interruption ? status.attempt : undefined);
  return {
    ...rest,
    obstacle: undefined,
    offer: open,
    preemption: preemption?.attempt === runningAttempt ? preemption : undefined,
  };
}

export function placedState(
  { status }: GpuJob,
  { offer, preemption }: JobState,
  inQuotaStatus: boolean,
): GangState | undefined {
  const placement = offer?.placement ?? status.placement;
  if (!placement) return undefined;
  const where = {
    model: placement.model,
    nodes: placement.nodes,
    startedAt: offer?.at ?? Date.parse(status.startedAt ?? ""),
    ...(inQuotaStatus && { inQuotaStatus }),
  };
  const interruption = offer ? undefined : status.interruption;
  if (!preemption && !interruption) return { phase: "placed", ...where };
  return { phase: "stopping", ...where, preemptedBy: preemption?.by.id ?? interruption?.preemptedBy };
}
