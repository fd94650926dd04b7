import { fingerprintOf } from "../core/decision/experiment/fingerprint.ts";
import { repeatWarning } from "../core/decision/experiment/repeat.ts";
import { SUBMITTED_BY } from "../crds/schemas/decision.ts";
import { type GpuJobSpec, gpuJobs } from "../crds/schemas/gpujob.ts";
import type { RecordIndex } from "../services/decision/record-index.ts";
import { preserve } from "./decision.ts";
import { type Check, defineWebhook } from "./framework/webhook.ts";
import { enforcePolicies } from "./policy.ts";

export const jobStampWebhook = defineWebhook({
  kind: gpuJobs,
  operations: ["CREATE", "UPDATE"],
  mutating: true,
  metadataUpdates: true,
});

/** Notes who submitted a job, so that they cannot approve it. */
export const stampJob: Check<GpuJobSpec> = (admission) => {
  if (admission.previous) preserve(admission, SUBMITTED_BY);
  else admission.annotate(SUBMITTED_BY, admission.author.username);
};

export function checkPolicies(records: RecordIndex): Check<GpuJobSpec> {
  return (admission) => enforcePolicies(admission, "GpuJob", records.view(admission.namespace));
}

export function warnOfRepeats(records: RecordIndex): Check<GpuJobSpec> {
  return ({ namespace, object, previous, warn }) => {
    if (previous || records.catalogs.catalog(namespace).size === 0) return;
    const warning = repeatWarning(records.twins(namespace, fingerprintOf(object.spec)));
    if (warning) warn(warning);
  };
}
