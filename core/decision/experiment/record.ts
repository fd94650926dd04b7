import { clip } from "../../../crds/fields.ts";
import { type DecisionDraft, RECORD_LIMITS, SUBMITTED_BY } from "../../../crds/schemas/decision.ts";
import { type GpuJob, jobFinished } from "../../../crds/schemas/gpujob.ts";
import { formatDuration } from "../../lib/duration.ts";
import { redactText } from "../../log/redact.ts";
import { withoutDefaults } from "../id.ts";
import { fingerprintOf } from "./fingerprint.ts";

/** A job's name may be used again, so its UID tells the records apart. */
export function experimentName({ metadata }: GpuJob): string {
  return `${metadata.name}-${metadata.uid.slice(0, 8)}`;
}

/** The record of a job that has finished, or that was deleted at `now` before it did. */
export function experimentRecord(job: GpuJob, approvals: string[], now: number): DecisionDraft {
  const { metadata, spec, status } = job;
  const { workers, gpusPerWorker, experiment } = spec;
  const outcome = status.phase === "Succeeded" || status.phase === "Failed" ? status.phase : "Abandoned";
  const seconds = secondsRun(job, now);
  const gpuHours = Math.round((seconds * workers * gpusPerWorker) / 0.36) / 10_000;
  // A worker's last words may hold a token, and a record cannot be edited.
  const failure =
    outcome === "Failed" ? { reason: status.reason, message: clip(redactText(status.message)) } : undefined;
  const placement = status.placement && {
    model: status.placement.model,
    nodes: [...new Set(status.placement.nodes)].slice(0, RECORD_LIMITS.links),
    domains: status.placement.domains.slice(0, RECORD_LIMITS.links),
  };
  const run = `${outcome} after ${formatDuration(seconds * 1000)} on ${workers * gpusPerWorker} ${placement?.model ?? "GPUs"}`;
  const draft = {
    type: "Experiment",
    statement: experiment?.statement ?? metadata.name,
    rationale: failure ? `${run}: ${failure.message}` : `${run}.`,
    decidedAt: status.finishedAt ?? new Date(now).toISOString(),
    actor: { id: metadata.annotations?.[SUBMITTED_BY] },
    outcome,
    provenance: {
      derivedFrom: experiment?.derivedFrom,
      influencedBy: approvals.slice(0, RECORD_LIMITS.links),
    },
  } as const;
  const { name, uid } = metadata;
  const fingerprint = fingerprintOf(spec);
  return {
    ...withoutDefaults(draft),
    job: {
      name,
      uid,
      fingerprint,
      workers,
      gpusPerWorker,
      attempts: status.attempt,
      gpuHours,
      placement,
      ...failure,
    },
  };
}

function secondsRun(job: GpuJob, now: number): number {
  const { runSeconds = 0, startedAt, interruption } = job.status;
  const cutShort = !jobFinished(job) && !interruption && startedAt !== undefined;
  return runSeconds + (cutShort ? Math.max(0, Math.round((now - Date.parse(startedAt)) / 1000)) : 0);
}
