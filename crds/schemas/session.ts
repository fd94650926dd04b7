import { z } from "zod";
import {
  count,
  duration,
  immutable,
  MESSAGE_LIMIT,
  objectName,
  text,
  timestamp,
  withRules,
} from "../fields.ts";
import { defineKind, type TuttiObject } from "../kind.ts";

export const MAX_SEATS = 64;
const MAX_TASKS = 32;
export const PLAN_LIMIT = 16_384;

const userName = text(512).min(1);
const roleName = text(253).min(1);

const participant = withRules(
  z.object({
    peer: objectName.optional().describe("A Peer of this namespace."),
    user: userName.optional().describe("A Kubernetes username."),
    role: roleName.optional().describe("Whoever holds this role."),
    count: count(1, MAX_SEATS).default(1).describe("How many seats the role has."),
    veto: z
      .boolean()
      .default(false)
      .describe("Nothing is approved until they agree, and their rejection is final."),
  }),
  {
    rule: "[has(self.peer), has(self.user), has(self.role)].exists_one(set, set)",
    message: "set exactly one of peer, user and role",
  },
  {
    rule: "has(self.role) || self.count == 1",
    fieldPath: ".count",
    message: "only a role can have several seats",
  },
);

const task = z.object({
  repository: text(253).min(1).describe("Where the work is."),
  id: text(253).min(1).describe("The task's id there."),
  title: text(1024).describe("What it is."),
  peer: objectName.optional().describe("The Peer that does it."),
});

const fields = z.object({
  type: z
    .enum(["Planning", "Dependency", "Conflict", "Approval"])
    .default("Planning")
    .describe("What it is for."),
  topic: text(MESSAGE_LIMIT).min(1).describe("What is to be agreed."),
  subject: z
    .object({
      kind: z.enum(["DecisionRecord", "GpuJob"]).describe("Its kind."),
      name: objectName.describe("Its name."),
    })
    .optional()
    .describe("The object under discussion."),
  participants: withRules(z.array(participant).min(1).max(MAX_SEATS), {
    rule: `self.map(p, p.count).sum() <= ${MAX_SEATS}`,
    message: `a session has at most ${MAX_SEATS} seats`,
  }).describe("Who may speak and vote. One user fills one seat."),
  tasks: z.array(task).max(MAX_TASKS).optional().describe("Work for the plan to put in order."),
  quorumPercent: count(1, 100).default(65).describe("The share of all seats that must agree."),
  limits: z
    .object({
      duration: duration().default("30m").describe("It escalates this long after it was made."),
      messages: count(1, 1000)
        .default(10)
        .describe("It escalates at this many messages. Votes are not counted."),
    })
    .prefault({})
    .describe("When to stop waiting for agreement."),
  approval: z
    .object({
      binding: text(64).describe("A hash of the one object and rule that the approval is for."),
      policy: objectName.describe("The Policy that asks for it."),
      submitter: text(512).describe("Who may neither vote nor settle."),
      peers: z.boolean().describe("Whether ServiceAccounts and peers may vote."),
    })
    .optional()
    .describe("Set by Tutti alone, on the sessions that it opens for a Policy."),
});

const spec = withRules(
  fields,
  ...immutable(Object.keys(fields.shape), "a session's terms cannot change under its votes: open a new one"),
).describe("The terms of the session, which never change.");

const vote = z.object({
  user: userName.describe("The authenticated voter."),
  peer: objectName.optional().describe("The Peer whose seat it is."),
  role: roleName.optional().describe("The role whose seat it is."),
  vote: z.enum(["Agree", "Reject"]).describe("Their last vote."),
});

const status = z.object({
  id: text(64)
    .optional()
    .describe("What its messages are filed under: its first UID, which a restore does not change."),
  phase: z
    .enum(["Active", "Resolved", "Escalated"])
    .default("Active")
    .describe("Whether it has ended, and how."),
  outcome: z.enum(["", "Approved", "Rejected"]).default("").describe("Set once it is Resolved."),
  message: text(MESSAGE_LIMIT).default("").describe("Where the vote stands, or why it ended."),
  votes: z.array(vote).max(MAX_SEATS).default([]).describe("The votes that stand."),
  messages: z.int().default(0).describe("Messages so far, votes apart."),
  deadline: timestamp.optional().describe("When it escalates."),
  plan: text(PLAN_LIMIT).default("").describe("The tasks, in the order to do them."),
  decisionRecord: text(253).default("").describe("The record of its end, or of its settlement."),
});

export type SessionSpec = z.infer<typeof spec>;
export type SessionDraft = z.input<typeof spec>;
export type SessionStatus = z.infer<typeof status>;
export type CoordinationSession = TuttiObject<SessionSpec, SessionStatus>;
export type SessionTask = z.infer<typeof task>;
export type Vote = z.infer<typeof vote>;

export const sessionStatus = status;

export const coordinationSessions = defineKind({
  kind: "CoordinationSession",
  shortName: "cses",
  namespaced: true,
  description: "A discussion with a vote among agents and people, which ends in a DecisionRecord.",
  spec,
  status,
  columns: [
    { name: "Type", type: "string", jsonPath: ".spec.type" },
    { name: "Phase", type: "string", jsonPath: ".status.phase" },
    { name: "Outcome", type: "string", jsonPath: ".status.outcome" },
    { name: "Record", type: "string", jsonPath: ".status.decisionRecord" },
    { name: "Topic", type: "string", jsonPath: ".spec.topic" },
    { name: "Message", type: "string", jsonPath: ".status.message", priority: 1 },
  ],
});

export function sessionId({ metadata, status }: CoordinationSession): string {
  return status.id ?? metadata.uid;
}
