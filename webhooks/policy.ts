import type { CatalogView } from "../core/decision/view.ts";
import {
  type Breach,
  breachesByChange,
  describeBreach,
  judge,
  rulesInForce,
  type Subject,
} from "../core/policy/judge.ts";
import type { Admission, Submitted } from "./framework/webhook.ts";

/** Holds a new or changed object to its namespace's Policies. */
export async function enforcePolicies<Kind extends Subject["kind"]>(
  admission: Admission<Extract<Subject, { kind: Kind }>["spec"]>,
  kind: Kind,
  view: CatalogView,
): Promise<void> {
  const { namespace, object, previous, deny, warn } = admission;
  const subjectOf = ({ metadata, spec }: Submitted<unknown>): Subject =>
    ({ kind, metadata: { ...metadata, namespace }, spec }) as Subject;
  const rules = rulesInForce(view, kind);
  const breaches: Breach[] = previous
    ? await breachesByChange(rules, subjectOf(previous), subjectOf(object))
    : await judge(rules, subjectOf(object));
  for (const breach of breaches) {
    const { action, approvers } = breach.rule;
    const field = `policy ${breach.policy.name}`;
    if (action === "Deny") deny(field, breach.message);
    else if (!approvers) warn(describeBreach(breach));
    // Votes were cast on the object as it was, and a job may be past the point where it could be held.
    else if (previous)
      deny(field, `this change needs approval, so apply the ${kind} anew: ${breach.message}`);
    else
      warn(`held until ${approvers.count} of role ${approvers.role} agree, under ${describeBreach(breach)}`);
  }
}
