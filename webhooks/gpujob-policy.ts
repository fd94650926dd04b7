import type { Records } from "../backends/decisions/records.ts";
import { fingerprintOf } from "../core/experiments/fingerprint.ts";
import { repeatWarning } from "../core/experiments/repeat.ts";
import { type Breach, judge, rulesInForce } from "../core/policy/judge.ts";
import { SUBMITTED_BY } from "../crds/schemas/decisionrecord.ts";
import { type GpuJobSpec, gpuJobs } from "../crds/schemas/gpujob.ts";
import { enforce, preserve } from "./decisionrecord.ts";
import { type Check, defineWebhook, type Submitted } from "./framework/webhook.ts";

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

/** Holds a job to its namespace's Policies. An update answers only for the rules that it newly breaks. */
export function checkPolicies(records: Records): Check<GpuJobSpec> {
  return async (admission) => {
    const { namespace, object, previous, deny } = admission;
    const rules = rulesInForce(records.view(namespace), "GpuJob");
    const breachesOf = ({ metadata, spec }: Submitted<GpuJobSpec>): Promise<Breach[]> =>
      judge(rules, { kind: "GpuJob", metadata: { ...metadata, namespace }, spec });
    const breaches = await breachesOf(object);
    if (!previous) return enforce(admission, breaches);

    const before = new Set((breaches.length > 0 ? await breachesOf(previous) : []).map(({ rule }) => rule));
    for (const breach of breaches.filter(({ rule }) => !before.has(rule))) {
      // The job may be running, and so past the point where it could be held.
      if (breach.rule.approvers)
        deny(
          `policy ${breach.policy.name}`,
          `this change needs approval, so apply the job anew: ${breach.message}`,
        );
      else enforce(admission, [breach]);
    }
  };
}

export function warnOfRepeats(records: Records): Check<GpuJobSpec> {
  return ({ namespace, object, previous, warn }) => {
    if (previous || records.library.catalog(namespace).size === 0) return;
    const warning = repeatWarning(records.twins(namespace, fingerprintOf(object.spec)));
    if (warning) warn(warning);
  };
}
