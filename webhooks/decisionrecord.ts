import { isDeepStrictEqual } from "node:util";
import type { Records } from "../backends/decisions/records.ts";
import { APPROVE, policyFieldOf } from "../core/policy/authority.ts";
import { type Breach, describeBreach, flawsIn, judge, rulesInForce } from "../core/policy/judge.ts";
import {
  type DecisionSpec,
  decisionRecords,
  MAY_SUPERSEDE_POLICIES,
  RECORDED_BY,
} from "../crds/schemas/decisionrecord.ts";
import { type Admission, type Check, defineWebhook } from "./framework/webhook.ts";

export const recordStampWebhook = defineWebhook({
  kind: decisionRecords,
  operations: ["CREATE", "UPDATE"],
  mutating: true,
  metadataUpdates: true,
});

export const recordWebhook = defineWebhook({
  kind: decisionRecords,
  operations: ["CREATE", "UPDATE", "DELETE"],
});

/** Puts an annotation back as it was, whether an update changes it, drops it or adds it. */
export function preserve<Spec>({ object, previous, annotate }: Admission<Spec>, key: string): void {
  const before = previous?.metadata.annotations?.[key];
  if (before !== undefined || object.metadata.annotations?.[key]) annotate(key, before ?? "");
}

/** Notes who made a record, and whether they could `approve`. */
export const stampRecord: Check<DecisionSpec> = async (admission) => {
  const { name, object, previous, author, byOperator, annotate } = admission;
  if (previous) {
    preserve(admission, RECORDED_BY);
    preserve(admission, MAY_SUPERSEDE_POLICIES);
    return;
  }
  // The gateway writes for its callers, and has stamped the record itself.
  if (byOperator && object.metadata.annotations?.[RECORDED_BY]) return;
  annotate(RECORDED_BY, author.username);
  if (!object.spec.provenance?.supersedes?.length) return;
  // A "false" stays, so that an administrator who restores a backup lends no record their right.
  const waived = byOperator || object.metadata.annotations?.[MAY_SUPERSEDE_POLICIES] === "false";
  annotate(MAY_SUPERSEDE_POLICIES, String(!waived && (await admission.authorMay({ ...APPROVE, name }))));
};

/** Keeps Policies to those who may `approve`, compiles their rules, and holds other records to them. */
export function checkRecord(records: Records): Check<DecisionSpec> {
  return async (admission) => {
    const { operation, namespace, name, object, previous, byOperator, deny } = admission;
    const { metadata, spec } = object;
    if (previous && (spec.type !== "Policy" || isDeepStrictEqual(previous.spec, spec))) return;
    const field = policyFieldOf(records.view(namespace), spec);
    // A claim that never took effect can be withdrawn by anyone.
    const idle =
      operation === "DELETE" &&
      spec.type !== "Policy" &&
      metadata.annotations?.[MAY_SUPERSEDE_POLICIES] !== "true";
    if (field && !idle && !byOperator) await admission.requireOfAuthor(field, { ...APPROVE, name });
    if (operation !== "CREATE") return;

    for (const { field, message } of await flawsIn(spec)) deny(field, message);
    const subject = { kind: "DecisionRecord", metadata: { ...metadata, namespace }, spec } as const;
    if (spec.type === "Policy" || records.notary.wrote(subject)) return;
    enforce(admission, await judge(rulesInForce(records.view(namespace), subject.kind), subject));
  };
}

export function enforce<Spec>({ deny, warn }: Admission<Spec>, breaches: Breach[]): void {
  for (const breach of breaches) {
    const { action, approvers } = breach.rule;
    if (action === "Deny") deny(`policy ${breach.policy.name}`, breach.message);
    else if (approvers)
      warn(`held until ${approvers.count} of role ${approvers.role} agree, under ${describeBreach(breach)}`);
    else warn(describeBreach(breach));
  }
}
