import type { ObjectMeta } from "../../crds/kubernetes/resource.ts";
import {
  type PolicyRule,
  RECORDED_BY,
  type SessionOutcome,
  SUBMITTED_BY,
} from "../../crds/schemas/decisionrecord.ts";
import { digest, recordId } from "../provenance/id.ts";
import type { RuleInForce, Subject } from "./judge.ts";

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
