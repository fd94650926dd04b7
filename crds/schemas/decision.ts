import { z } from "zod";
import { count, immutable, MESSAGE_LIMIT, objectName, text, timestamp, withRules } from "../fields.ts";
import { defineKind, readyColumn, type TuttiObject } from "../kind.ts";

/** The authenticated user who made the record. Admission sets it, and keeps it as it is. */
export const RECORDED_BY = "tutti.dev/recorded-by";
/** The same, on a GpuJob. */
export const SUBMITTED_BY = "tutti.dev/submitted-by";
/** Set by admission on a record that supersedes others: whether its author could `approve`. */
export const MAY_SUPERSEDE_POLICIES = "tutti.dev/may-supersede-policies";
/** On the records that Tutti itself wrote: an HMAC that no one else can make. */
export const ATTESTATION = "tutti.dev/attestation";

export const RECORD_TYPES = [
  "Decision",
  "Proposal",
  "Experiment",
  "Rejection",
  "Escalation",
  "Policy",
] as const;
export const DECLARED_STATES = ["Active", "Proposed", "Rejected", "Archived"] as const;
export const RECORD_STATES = [...DECLARED_STATES, "Superseded"] as const;
export const OUTCOMES = ["Succeeded", "Failed", "Abandoned"] as const;
const ACTIONS = ["Deny", "Warn", "RequireApproval"] as const;

export const RECORD_LIMITS = {
  statement: 1024,
  rationale: 16_384,
  reason: 2048,
  list: 32,
  links: 64,
} as const;
const {
  statement: STATEMENT,
  rationale: RATIONALE,
  reason: REASON,
  list: LIST,
  links: LINKS,
} = RECORD_LIMITS;

const statement = text(STATEMENT).min(1);
const userName = text(512);
const roleName = text(253).min(1);
const references = z
  .array(text(253).regex(/^(dr:sha256:[0-9a-f]{64}|[a-z0-9]([-a-z0-9.]*[a-z0-9])?)$/))
  .max(LINKS);

/** `spec.experiment` of a GpuJob. */
export const jobExperiment = z.object({
  statement: statement.describe("What the job tries."),
  derivedFrom: references.optional().describe("The DecisionRecords that it follows from, by name or id."),
});

const actor = z.object({
  id: userName.optional().describe("Such as user:alice."),
  role: text(253).optional().describe("The role that they decided in."),
  orgUnit: text(253).optional().describe("Their team."),
});

const alternative = z.object({
  statement: statement.describe("What was turned down."),
  reason: text(REASON).optional().describe("Why."),
});

const metrics = z.object({
  budget: z.number().min(0).optional().describe("The estimated cost, in your currency."),
  hours: z.number().min(0).optional().describe("The estimated effort."),
  confidencePercent: count(0, 100).optional().describe("How sure the actor was."),
});

const provenance = z.object({
  influencedBy: references.optional().describe("Records that had a bearing on this one."),
  derivedFrom: references.optional().describe("Records that this one follows from."),
  supersedes: references
    .optional()
    .describe("Records that this one replaces, unless it is Proposed or Rejected."),
});

const approvers = z.object({
  role: roleName.describe("The role that approvers must hold."),
  count: count(1, 64).default(1).describe("How many different users must agree. The submitter never counts."),
  peers: z.boolean().default(false).describe("Whether ServiceAccounts and peers count."),
});

const rule = withRules(
  z.object({
    kind: z.enum(["GpuJob", "DecisionRecord"]).default("GpuJob").describe("What the rule is about."),
    expression: text(2048).min(1).describe("CEL that must be true, over `object`, and `gpus` for a GpuJob."),
    message: text(512).optional().describe("Shown when it is not. Default: the expression."),
    action: z.enum(ACTIONS).default("Deny").describe("What happens when it is not."),
    approvers: approvers.optional().describe("Who can let it by, for RequireApproval."),
  }),
  {
    rule: "(self.action == 'RequireApproval') == has(self.approvers)",
    message: "approvers and the action RequireApproval go together: set both or neither",
  },
);

const jobRun = z.object({
  name: text(253).describe("The GpuJob."),
  uid: text(64).describe("Its UID."),
  fingerprint: text(80).describe("A hash of its images, commands, environment and shape."),
  workers: z.int().describe("The number of pods."),
  gpusPerWorker: z.int().describe("GPUs for each pod."),
  attempts: z.int().describe("How many times it was placed."),
  gpuHours: z.number().describe("Over all attempts."),
  placement: z
    .object({
      model: text(63).describe("The GPU model."),
      nodes: z.array(text(253)).max(LINKS).describe("The nodes, each once; the first 64."),
      domains: z.array(text(253)).max(LINKS).describe("The NVLink domains; the first 64."),
    })
    .optional()
    .describe("Where it last ran."),
  reason: text(64).optional().describe("Why it failed, in one word."),
  message: text(MESSAGE_LIMIT).optional().describe("The failing worker's last message."),
});

const vote = z.object({
  user: userName.describe("The authenticated voter."),
  role: text(253).optional().describe("The role whose seat the vote filled."),
  vote: z.enum(["Agree", "Reject"]).describe("Their last vote."),
});

const sessionOutcome = z.object({
  name: text(253).describe("The CoordinationSession."),
  uid: text(64).describe("Its first UID, which a restore does not change."),
  outcome: z.enum(["Approved", "Rejected", "Escalated"]).describe("How it ended."),
  votes: z.array(vote).max(256).optional().describe("The votes that stood at the end."),
  settledBy: userName.optional().describe("The administrator who settled it after an escalation."),
  binding: text(64).optional().describe("For an approval: a hash of the one object and rule that it is for."),
});

const signature = z.object({
  peer: objectName.describe("The Peer whose `publicKey` checks it."),
  signature: text(128).describe("Ed25519 over `<namespace>/<name>`, a newline and the id, in base64."),
});

const specFields = z.object({
  type: z.enum(RECORD_TYPES).default("Decision").describe("What sort of record this is."),
  state: z.enum(DECLARED_STATES).default("Active").describe("Its state when it was written."),
  statement: statement.describe("What was decided, in a sentence."),
  rationale: text(RATIONALE).optional().describe("Why."),
  decidedAt: timestamp.optional().describe("When. Default: when the object was made."),
  actor: actor
    .optional()
    .describe("Who decided, in the author's words. See the annotation tutti.dev/recorded-by."),
  address: text(2048).optional().describe("The UCXL address of what it is about."),
  alternatives: z.array(alternative).max(LIST).optional().describe("What was considered and turned down."),
  evidence: z
    .array(text(2048))
    .max(LINKS)
    .optional()
    .describe("Addresses or URLs. Tutti never fetches them."),
  metrics: metrics.optional().describe("Estimates."),
  outcome: z.enum(OUTCOMES).optional().describe("How an experiment ended."),
  provenance: provenance.optional().describe("Earlier records of the namespace, by name or id."),
  constraints: references.optional().describe("The Policy records that it was made under."),
  tags: z
    .array(text(63))
    .max(LIST)
    .optional()
    .describe("Keywords. Bundles compare with those tagged `goal`."),
  visibleTo: z
    .array(roleName)
    .max(LIST)
    .optional()
    .describe("Roles that the gateway shows it to. Default: all."),
  rules: z.array(rule).max(16).optional().describe("What a Policy enforces in its namespace while Active."),
  sealed: text(262_144).optional().describe("An armored age file. Tutti never opens it."),
  job: jobRun.optional().describe("The GpuJob that an Experiment record tells of. Only Tutti sets it."),
  session: sessionOutcome
    .optional()
    .describe("The CoordinationSession that ended in this record. Only Tutti sets it."),
  signatures: z
    .array(signature)
    .max(LIST)
    .meta({ "x-kubernetes-list-type": "map", "x-kubernetes-list-map-keys": ["peer"] })
    .optional()
    .describe("Peers' signatures. They can be added later, and are no part of the id."),
});

const spec = withRules(
  specFields,
  {
    rule: "self.type == 'Policy' || !has(self.rules) || size(self.rules) == 0",
    fieldPath: ".rules",
    message: "only a Policy has rules: set type to Policy",
  },
  {
    rule: "!has(self.sealed) || self.sealed == '' || self.sealed.startsWith('-----BEGIN AGE ENCRYPTED FILE-----')",
    fieldPath: ".sealed",
    message: "must be an armored age file, from `tutti decision seal` or `age --armor`",
  },
  {
    rule: "!has(oldSelf.signatures) || oldSelf.signatures.all(s, has(self.signatures) && s in self.signatures)",
    fieldPath: ".signatures",
    message: "can be added, but not changed or removed",
  },
  ...immutable(
    Object.keys(specFields.omit({ signatures: true }).shape),
    "a record never changes: write a new one that names this one in provenance.supersedes",
  ),
).describe("The record. Only signatures can be added to it.");

const violation = z.object({
  policy: text(253).describe("The Policy record."),
  action: z.enum(ACTIONS).describe("The rule's action."),
  message: text(MESSAGE_LIMIT).describe("The rule's message."),
  approval: z.enum(["Awaited", "Rejected"]).optional().describe("Set while the rule holds the record back."),
});

const names = z.array(text(253)).max(LINKS).default([]);

const status = z.object({
  id: text(80).optional().describe("`dr:sha256:` and the hash of the spec."),
  state: z.enum(RECORD_STATES).optional().describe("Its state now."),
  supersededBy: names.describe("The records that replace it."),
  violations: z
    .array(violation)
    .max(LIST)
    .default([])
    .describe("The rules of active Policies that it breaks."),
  verifiedSigners: names.describe("The peers whose signatures check out."),
  anchor: z
    .object({
      index: z.int().describe("The entry's index."),
      hash: text(71).describe("The entry's hash."),
      originalId: text(80).optional().describe("The id that this name first had, if that was another."),
    })
    .optional()
    .describe("Its entry in the Log tutti-audit."),
});

export type DecisionSpec = z.infer<typeof spec>;
/** A spec as it is written, with its defaults left out. */
export type DecisionDraft = z.input<typeof spec>;
export type DecisionStatus = z.infer<typeof status>;
export type DecisionRecord = TuttiObject<DecisionSpec, DecisionStatus>;
export type RecordState = (typeof RECORD_STATES)[number];
export type PolicyRule = z.infer<typeof rule>;
export type Violation = z.infer<typeof violation>;
export type SessionOutcome = z.infer<typeof sessionOutcome>;

export const decisionSpec = spec;

export const decisionRecords = defineKind({
  kind: "DecisionRecord",
  shortName: "dr",
  namespaced: true,
  description: "An immutable, content-addressed note of a decision, an experiment or a policy, and of why.",
  spec,
  status,
  columns: [
    { name: "Type", type: "string", jsonPath: ".spec.type" },
    { name: "State", type: "string", jsonPath: ".status.state" },
    { name: "Outcome", type: "string", jsonPath: ".spec.outcome" },
    readyColumn,
    { name: "Statement", type: "string", jsonPath: ".spec.statement" },
    {
      name: "Recorded by",
      type: "string",
      jsonPath: ".metadata.annotations.tutti\\.dev/recorded-by",
      priority: 1,
    },
    { name: "Id", type: "string", jsonPath: ".status.id", priority: 1 },
  ],
});
