import type { FieldProblem } from "../core/kube/field-shapes.ts";
import { flawsIn } from "../core/policy/judge.ts";
import { APPROVE, rightsFor } from "../core/policy/rights.ts";
import {
  ATTESTATION,
  type DecisionSpec,
  decisionRecords,
  MAY_SUPERSEDE_POLICIES,
  RECORDED_BY,
} from "../crds/schemas/decision.ts";
import type { RecordIndex } from "../services/decision/record-index.ts";
import { type Admission, type Check, defineWebhook } from "./framework/webhook.ts";
import { enforcePolicies } from "./policy.ts";

export const recordStampWebhook = defineWebhook({
  kind: decisionRecords,
  operations: ["CREATE", "UPDATE"],
  mutating: true,
  metadataUpdates: true,
});

export const recordWebhook = defineWebhook({
  kind: decisionRecords,
  operations: ["CREATE", "UPDATE", "DELETE"],
  metadataUpdates: true,
});

/** Puts an annotation back as it was, whether an update changes it, drops it or adds it. */
export function preserve<Spec>({ object, previous, annotate }: Admission<Spec>, key: string): void {
  const before = previous?.metadata.annotations?.[key];
  if (before !== undefined || object.metadata.annotations?.[key]) annotate(key, before ?? "");
}

/** Notes who made a record, and whether they could `approve`. */
export const stampRecord: Check<DecisionSpec> = async (admission) => {
  const { object, previous, author, byOperator, annotate } = admission;
  if (previous) {
    for (const key of [RECORDED_BY, MAY_SUPERSEDE_POLICIES, ATTESTATION]) preserve(admission, key);
    return;
  }
  // The gateway writes for its callers, and has stamped the record itself.
  if (byOperator && object.metadata.annotations?.[RECORDED_BY]) return;
  annotate(RECORDED_BY, author.username);
  if (!object.spec.provenance?.supersedes?.length) return;
  // A "false" stays, so that an administrator who restores a backup lends no record their right.
  const waived = byOperator || object.metadata.annotations?.[MAY_SUPERSEDE_POLICIES] === "false";
  annotate(MAY_SUPERSEDE_POLICIES, String(!waived && (await admission.authorMay(APPROVE))));
};

/** Keeps Policies to those who may `approve`. Any update counts, since an owner or a label can get an object deleted. */
export function guardPolicies(records: RecordIndex): Check<DecisionSpec> {
  return async ({ operation, namespace, name, object: { metadata, spec }, byOperator, requireOfAuthor }) => {
    // A claim that never took effect can be withdrawn by anyone.
    const idle =
      operation !== "CREATE" &&
      spec.type !== "Policy" &&
      metadata.annotations?.[MAY_SUPERSEDE_POLICIES] !== "true";
    const needed = idle || byOperator ? undefined : rightsFor(records.view(namespace), name, spec);
    if (needed) await requireOfAuthor(needed.field, needed.permission);
  };
}

/** Compiles a Policy's rules, holds other records to them, and lets no one claim a vote or a run. */
export function checkRecord(records: RecordIndex): Check<DecisionSpec> {
  return async (admission) => {
    const { operation, namespace, object, deny } = admission;
    const { metadata, spec } = object;
    if (operation === "DELETE" || records.signer.wrote({ metadata: { ...metadata, namespace }, spec }))
      return;
    if (operation === "CREATE") {
      for (const { field, message } of [...(await flawsIn(spec)), ...hearsayIn(spec)]) deny(field, message);
    }
    if (spec.type !== "Policy") await enforcePolicies(admission, "DecisionRecord", records.view(namespace));
  };
}

function* hearsayIn({ session, job }: DecisionSpec): Generator<FieldProblem> {
  if (session)
    yield {
      field: "spec.session",
      message: "only Tutti records votes; open a CoordinationSession, and it will",
    };
  if (job)
    yield {
      field: "spec.job",
      message: "only Tutti records a run; give the GpuJob a spec.experiment, and it will",
    };
}
