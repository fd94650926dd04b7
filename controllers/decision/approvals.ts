// Opens and reads the votes that a Policy's rule asks for.
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import {
  approvalSession,
  approves,
  bindingOf,
  type StoredSubject,
  submitterOf,
} from "../../core/policy/approval.ts";
import type { Breach } from "../../core/policy/judge.ts";
import { type CoordinationSession, coordinationSessions } from "../../crds/schemas/session.ts";
import type { RecordIndex } from "../../services/decision/record-index.ts";

/** Why a subject may not go ahead under one rule. */
export interface ApprovalHold {
  approval: "Awaited" | "Rejected";
  message: string;
}

/** A held subject is looked at again this often, in case its session was deleted. */
export const REOPEN_MS = 30_000;

export function isApproved(records: RecordIndex, subject: StoredSubject, breach: Breach): boolean {
  const { approvers } = breach.rule;
  if (!approvers) return false;
  return records
    .closings(subject.metadata.namespace, bindingOf(subject, breach))
    .some(({ spec }) => spec.session && approves(spec.session, approvers, submitterOf(subject)));
}

/** Says whether a breach has been approved, and sees to it that a vote is open until one has ended. */
export async function seekApproval(
  { records, kube }: { records: RecordIndex; kube: KubeClient },
  subject: StoredSubject,
  breach: Breach,
): Promise<ApprovalHold | undefined> {
  const { message } = breach;
  const { approvers } = breach.rule;
  if (!approvers || isApproved(records, subject, breach)) return undefined;
  const { namespace } = subject.metadata;
  const binding = bindingOf(subject, breach);
  const refusal = records
    .closings(namespace, binding)
    .find(({ spec }) => spec.session?.outcome === "Rejected");
  if (refusal)
    return {
      approval: "Rejected",
      message: `rejected in DecisionRecord ${refusal.metadata.name}: ${message}`,
    };

  // No one can take the name first, since no one can work it out.
  const name = `approve-${labelOf(subject)}-${records.signer.mac(binding).slice(0, 10)}`;
  const { kind, metadata } = subject;
  const owner = { apiVersion: coordinationSessions.apiVersion, kind, name: metadata.name, uid: metadata.uid };
  const manifest = {
    metadata: { namespace, name, ownerReferences: [{ ...owner, controller: true }] },
    spec: approvalSession(subject, breach, approvers),
  };
  const session =
    (await kube.get(coordinationSessions, manifest.metadata)) ??
    (await unless(kube.create(coordinationSessions, manifest), 409));
  const needs = session ? whatItNeeds(session, binding) : undefined;
  const vote = `needs ${approvers.count} of role ${approvers.role} to agree in session ${name}`;
  return { approval: "Awaited", message: `${needs ?? vote}: ${message}` };
}

/** The audit log names sessions, and must not name a restricted record. */
function labelOf({ kind, metadata, spec }: StoredSubject): string {
  if (kind === "DecisionRecord" && spec.visibleTo?.length) return "record";
  return metadata.name
    .slice(0, 32)
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/-$/, "");
}

/** Set when no vote in the session can let the subject by. */
function whatItNeeds({ metadata, spec, status }: CoordinationSession, binding: string): string | undefined {
  const session = `session ${metadata.name}`;
  if (spec.approval?.binding !== binding)
    return `${session} is not Tutti's: delete it, and the vote will open`;
  if (status.phase === "Escalated") return `needs an administrator to settle ${session}`;
  if (status.phase === "Active") return undefined;
  return `the DecisionRecord ${status.decisionRecord} is gone: restore it, or delete ${session} to vote again`;
}
