// The vote that lets an object break a Policy's rule.
import { clip } from "../../crds/fields.ts";
import type { ObjectMeta } from "../../crds/kubernetes/resource.ts";
import {
  type DecisionRecord,
  type PolicyRule,
  RECORDED_BY,
  type SessionOutcome,
  SUBMITTED_BY,
} from "../../crds/schemas/decision.ts";
import type { SessionDraft } from "../../crds/schemas/session.ts";
import { digest, recordId } from "../decision/id.ts";
import { claimsEffect, heldState } from "../decision/view.ts";
import type { Breach, RuleInForce, Subject } from "./judge.ts";

/** A subject that exists, and so has a UID. */
export type StoredSubject = Subject & { metadata: ObjectMeta };

export type Approvers = NonNullable<PolicyRule["approvers"]>;

/** What an approval is for: this life of this object, with this content, under this rule. */
export function bindingOf(subject: StoredSubject, { policy, index }: RuleInForce): string {
  const content = subject.kind === "GpuJob" ? digest(subject.spec.template) : recordId(subject.spec);
  return digest({ uid: subject.metadata.uid, content, policy: policy.id, index });
}

export function submitterOf({ kind, metadata }: Subject): string {
  return metadata.annotations?.[kind === "GpuJob" ? SUBMITTED_BY : RECORDED_BY] ?? "";
}

/** A new Policy puts no old record to the vote, unless that was still waiting for one. */
export function needsVote(
  { metadata, spec, status }: DecisionRecord,
  { rule, policy }: RuleInForce,
): boolean {
  if (!rule.approvers || !claimsEffect(spec)) return false;
  const isNewer = metadata.creationTimestamp >= policy.record.metadata.creationTimestamp;
  return isNewer || heldState(status.violations) !== undefined;
}

export function approvalSession(subject: StoredSubject, breach: Breach, approvers: Approvers): SessionDraft {
  const { kind, metadata } = subject;
  const policy = breach.policy.name;
  const { role, count, peers } = approvers;
  return {
    type: "Approval",
    topic: clip(`Approve ${kind} ${metadata.name} under the policy ${policy}: ${breach.message}`),
    subject: { kind, name: metadata.name },
    participants: [{ role, count }],
    quorumPercent: 100,
    limits: { duration: "24h", messages: 100 },
    approval: { binding: bindingOf(subject, breach), policy, submitter: submitterOf(subject), peers },
  };
}

/** Counts the votes again, so that an approval rests on the rule and not on how a session was set up. */
export function approves(
  session: SessionOutcome,
  { role, count, peers }: Approvers,
  submitter: string,
): boolean {
  if (session.outcome !== "Approved") return false;
  const counts = (user: string): boolean =>
    user !== submitter && (peers || !user.startsWith("system:serviceaccount:"));
  if (session.settledBy) return counts(session.settledBy);
  const ayes = session.votes?.filter(
    (vote) => vote.vote === "Agree" && vote.role === role && counts(vote.user),
  );
  return new Set(ayes?.map(({ user }) => user)).size >= count;
}
