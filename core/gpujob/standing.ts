import type { GpuJob, Placement } from "../../crds/schemas/gpujob.ts";
import type { Decision, Demand, Gang, GangState, Wait } from "../scheduling/types.ts";
import type { Cause } from "./assess.ts";

/** A placement that the scheduler has set aside for one attempt of one version of a job. */
interface Offer {
  gang: Gang;
  placement: Placement;
  at: number;
  attempt: number;
  generation: number | undefined;
}

/** Where a job stands with the scheduler, including decisions that its status does not show yet. */
export interface Standing {
  /** What keeps an unplaced job from the scheduler, gates apart. */
  obstacle?: Cause | undefined;
  /** When the job's backoff ends, while that is what holds it. */
  retryAt?: number | undefined;
  wait?: Wait | undefined;
  offer?: Offer | undefined;
  preemption?: { by: Gang; attempt: number } | undefined;
  /** The attempt for which others were preempted. */
  displacedFor?: number | undefined;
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
  { offer }: Standing,
  now: number,
): Standing {
  const { gang } = decision;
  if (decision.type === "wait") return { wait: { reason: decision.reason, message: decision.message } };
  if (decision.type === "preempt")
    return { preemption: { by: gang, attempt: offer?.attempt ?? status.attempt } };
  const placement = { model: decision.model, nodes: [...decision.nodes], domains: decision.domains };
  return {
    offer: { gang, placement, at: now, attempt: status.attempt + 1, generation: metadata.generation },
  };
}

/** Drops the decisions that status now shows, or that a change to the job has overtaken. */
export function stillValid(
  { wait, offer, preemption, displacedFor }: Standing,
  { metadata, status }: GpuJob,
  atGate: boolean,
): Standing {
  // A write of the offer is conditional on the version that it was made for, so it cannot land after a change.
  const overtaken = atGate || metadata.generation !== offer?.generation;
  const open = !overtaken && status.attempt + 1 === offer?.attempt ? offer : undefined;
  const runningAttempt =
    open?.attempt ?? (status.placement && !status.interruption ? status.attempt : undefined);
  return {
    wait,
    displacedFor,
    offer: open,
    preemption: preemption?.attempt === runningAttempt ? preemption : undefined,
  };
}

export function placedState({ status }: GpuJob, { offer, preemption }: Standing): GangState | undefined {
  const placement = offer?.placement ?? status.placement;
  if (!placement) return undefined;
  const where = {
    model: placement.model,
    nodes: placement.nodes,
    startedAt: offer?.at ?? Date.parse(status.startedAt ?? ""),
  };
  const interruption = offer ? undefined : status.interruption;
  if (!preemption && !interruption) return { phase: "placed", ...where };
  return { phase: "stopping", ...where, preemptedBy: preemption?.by.id ?? interruption?.preemptedBy };
}
