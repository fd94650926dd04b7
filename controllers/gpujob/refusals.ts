import { hasStatus, KubeError, lacksRights } from "../../backends/kube/errors.ts";
import type { Cause } from "../../core/gpujob/assess.ts";

/** The API server's own validation, as opposed to a policy or a webhook, which someone may change. */
const INVALID = /^\w+ "[^"]*" is invalid: |cannot be handled as a /;

/** Why a job's child was not created, if trying again at once would not help. */
export function refusalIn(error: unknown): Cause | undefined {
  // Rights are no fault of the gang's, and come back by themselves after the API server restarts.
  if (lacksRights(error) || !hasStatus(error, 400, 403, 413, 422)) return undefined;
  const invalid =
    error.status === 413 ||
    (INVALID.test(error.message) && !/admission webhook|AdmissionPolicy/.test(error.message));
  return { reason: invalid ? "InvalidSpec" : "Refused", message: `the API server refuses: ${error.message}` };
}

/** A webhook that is down, or that says no with a status of its own choosing. It may be over in a moment. */
export function webhookFailureIn(error: unknown): Cause | undefined {
  if (!(error instanceof KubeError && /admission webhook|failed calling webhook/.test(error.message)))
    return undefined;
  return { reason: "Refused", message: `the API server refuses: ${error.message}` };
}
