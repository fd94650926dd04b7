import type { Records } from "../../backends/decisions/records.ts";
import type { KubeClient } from "../../backends/kube/client.ts";
import { unless } from "../../backends/kube/errors.ts";
import { approves, bindingOf, type StoredSubject, submitterOf } from "../../core/policy/approval.ts";
import type { Breach } from "../../core/policy/judge.ts";
import { clip } from "../../crds/fields.ts";
import { coordinationSessions, type SessionDraft } from "../../crds/schemas/coordinationsession.ts";

/** Why a subject may not go ahead under one rule. */
export interface Hold {
  approval: "Awaited" | "Rejected";
  message: string;
}

/** A held subject is looked at again this often, in case its session was deleted. */
export const REOPEN_MS = 30_000;

/** Says whether a breach has been approved, and sees to it that a vote is open until one has ended. */
export async function seekApproval(
  { records, kube }: { records: Records; kube: KubeClient },
  subject: StoredSubject,
  breach: Breach,
): Promise<Hold | undefined> {
  const { policy, message } = breach;
  const { approvers } = breach.rule;
  if (!approvers) return undefined;
  const { namespace, name, uid } = subject.metadata;
  const binding = bindingOf(subject, breach);
  const submitter = submitterOf(subject);
  const closings = records.closings(namespace, binding);
  if (closings.some(({ spec }) => spec.session && approves(spec.session, approvers, submitter)))
    return undefined;
  const refusal = closings.find(({ spec }) => spec.session?.outcome === "Rejected");
  if (refusal)
    return {
      approval: "Rejected",
      message: `rejected in DecisionRecord ${refusal.metadata.name}: ${message}`,
    };

  // No one can take the name first, since no one can work it out.
  const session = `approve-${name
    .slice(0, 32)
    .replace(/[^a-z0-9]+/g, "-")
    .replace(/-$/, "")}-${records.notary.mac(binding).slice(0, 6)}`;
  const owner = {
    apiVersion: coordinationSessions.apiVersion,
    kind: subject.kind,
    name,
    uid,
    controller: true,
  };
  const manifest = {
    metadata: { namespace, name: session, ownerReferences: [owner] },
    spec: {
      type: "Approval",
      topic: clip(`Approve ${subject.kind} ${name} under the policy ${policy.name}: ${message}`),
      subject: { kind: subject.kind, name },
      participants: [{ role: approvers.role, count: approvers.count }],
      quorumPercent: 100,
      limits: { duration: "24h", messages: 100 },
      approval: { binding, policy: policy.name, submitter, peers: approvers.peers },
    } satisfies SessionDraft,
  };
  if (!(await kube.get(coordinationSessions, manifest.metadata)))
    await unless(kube.create(coordinationSessions, manifest), 409);
  const needs =
    closings.length > 0
      ? "an administrator to settle"
      : `${approvers.count} of role ${approvers.role} to agree in`;
  return { approval: "Awaited", message: `needs ${needs} session ${session}: ${message}` };
}
