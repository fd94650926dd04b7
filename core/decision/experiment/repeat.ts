import { clip } from "../../../crds/fields.ts";
import type { DecisionRecord } from "../../../crds/schemas/decision.ts";

function timeOf({ spec, metadata }: DecisionRecord): number {
  return Date.parse(spec.decidedAt ?? metadata.creationTimestamp);
}

/** The warning for a job whose twins left these records, if one of them failed. */
export function repeatWarning(twins: DecisionRecord[]): string | undefined {
  // Whoever applies a job may hold no role at all.
  const newestFirst = twins
    .filter(({ spec }) => !spec.visibleTo?.length)
    .sort((one, other) => timeOf(other) - timeOf(one));
  const [failed, ...earlier] = newestFirst.filter(({ spec }) => spec.outcome === "Failed");
  if (!failed) return undefined;
  const recovered = newestFirst.find(
    (twin) => twin.spec.outcome === "Succeeded" && timeOf(twin) > timeOf(failed),
  );
  const times = earlier.length > 0 ? `${earlier.length + 1} times ` : "";
  const since = recovered ? `, though it has since succeeded in ${recovered.metadata.name}` : "";
  const why = failed.spec.job?.message ? `: ${clip(failed.spec.job.message, 400)}` : "";
  return `the same image, command, environment and shape failed ${times}before; see DecisionRecord ${failed.metadata.name}${since}${why}`;
}
