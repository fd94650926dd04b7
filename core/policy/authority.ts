import type { DecisionDraft } from "../../crds/schemas/decisionrecord.ts";
import type { Permission } from "../access.ts";
import type { View } from "../provenance/view.ts";

/** What it takes to write, supersede or delete a Policy. */
export const APPROVE: Permission = { verb: "approve", resource: "decisionrecords" };

/** The field by which a record changes the namespace's Policies, if it does. */
export function policyFieldOf(view: View, { type, provenance }: DecisionDraft): string | undefined {
  if (type === "Policy") return "spec.type";
  const targets = provenance?.supersedes?.flatMap((reference) => view.find(reference));
  return targets?.some(({ record }) => record.spec.type === "Policy")
    ? "spec.provenance.supersedes"
    : undefined;
}
