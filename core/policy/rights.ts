import type { DecisionDraft } from "../../crds/schemas/decision.ts";
import type { CatalogView } from "../decision/view.ts";
import type { Permission } from "../kube/access.ts";

/** What it takes to supersede Policies. It names no record, since a claim can come before its target does. */
export const APPROVE: Permission = { verb: "approve", resource: "decisionrecords" };

/** The rights that it takes to write or delete a record that changes the namespace's Policies, and for which field. */
export function rightsFor(
  view: CatalogView,
  name: string,
  { type, provenance }: DecisionDraft,
): { field: string; permission: Permission } | undefined {
  const targets = provenance?.supersedes?.flatMap((reference) => view.find(reference));
  if (targets?.some(({ record }) => record.spec.type === "Policy"))
    return { field: "spec.provenance.supersedes", permission: APPROVE };
  return type === "Policy" ? { field: "spec.type", permission: { ...APPROVE, name } } : undefined;
}
