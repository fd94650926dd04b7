import { clip } from "../../crds/fields.ts";
import type { CoordinationSession } from "../../crds/schemas/coordinationsession.ts";
import { type DecisionDraft, RECORD_LIMITS } from "../../crds/schemas/decisionrecord.ts";
import type { Ending, Tally } from "./tally.ts";

const RECORD_OF = {
  Approved: { type: "Decision", state: "Active" },
  Rejected: { type: "Rejection", state: "Rejected" },
  Escalated: { type: "Escalation", state: "Active" },
} as const;

/** The DecisionRecord of one ending. `earlier` names the record of the escalation that a settlement follows. */
export function closingRecord(
  { metadata, spec }: CoordinationSession,
  tally: Tally,
  { outcome, why, at, settledBy, index }: Ending,
  earlier: string | undefined,
): DecisionDraft {
  const subject = spec.subject?.kind === "DecisionRecord" ? spec.subject.name : undefined;
  const proposal = tally.proposal && `The last proposal: ${tally.proposal}`;
  return {
    ...RECORD_OF[outcome],
    statement: spec.topic,
    rationale: clip([`${outcome}: ${why}`, proposal].filter(Boolean).join("\n\n"), RECORD_LIMITS.rationale),
    decidedAt: at,
    evidence: [`ucxl://tutti:any@${metadata.namespace}:logs/tutti-sessions/${index}`],
    provenance: {
      derivedFrom: [spec.approval?.policy, subject, earlier].filter((name) => name !== undefined),
    },
    tags: [spec.type.toLowerCase()],
    session: {
      name: metadata.name,
      uid: metadata.uid,
      outcome,
      votes: tally.votes.map(({ user, role, vote }) => ({ user, role, vote })),
      settledBy,
      binding: spec.approval?.binding,
    },
  };
}
