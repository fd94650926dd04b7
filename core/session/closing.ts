import { clip } from "../../crds/fields.ts";
import { type DecisionDraft, RECORD_LIMITS } from "../../crds/schemas/decision.ts";
import { type CoordinationSession, type SessionSpec, sessionId } from "../../crds/schemas/session.ts";
import type { Ending, VoteTally } from "./tally.ts";

const RECORD_OF = {
  Approved: { type: "Decision", state: "Active" },
  Rejected: { type: "Rejection", state: "Rejected" },
  Escalated: { type: "Escalation", state: "Active" },
} as const;

export interface Closing {
  tally: VoteTally;
  ending: Ending;
  /** The record of the escalation that a settlement follows. */
  earlier: string | undefined;
  /** Those of the record under discussion, which the topic and the proposal are likely to give away. */
  visibleTo: string[] | undefined;
}

export function recordUnderDiscussion({ subject }: SessionSpec): string | undefined {
  return subject?.kind === "DecisionRecord" ? subject.name : undefined;
}

/** The DecisionRecord of one ending. */
export function closingRecord(
  session: CoordinationSession,
  { tally, ending, earlier, visibleTo }: Closing,
): DecisionDraft {
  const { metadata, spec } = session;
  const { outcome, why, at, settledBy, index } = ending;
  const subject = recordUnderDiscussion(spec);
  const proposal = tally.proposal && `The last proposal: ${tally.proposal.content}`;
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
    visibleTo,
    session: {
      name: metadata.name,
      uid: sessionId(session),
      outcome,
      votes: tally.votes.map(({ user, role, vote }) => ({ user, role, vote })),
      settledBy,
      binding: spec.approval?.binding,
    },
  };
}
