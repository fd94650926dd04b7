// The bodies of the gateway's decision routes, shared with the SDK.
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import { decisionSpec, RECORD_STATES, RECORD_TYPES } from "../../crds/schemas/decision.ts";
import { RELATIONS } from "./entry.ts";

const MAX_QUERY_LENGTH = 4096;

export function lower<Word extends string>(word: Word): Lowercase<Word> {
  return word.toLowerCase() as Lowercase<Word>;
}

const ALIASES = new Map([
  ["approved", "active"],
  ["deprecated", "archived"],
]);

const stateName = z.enum(RECORD_STATES.map(lower));
const typeName = z.enum(RECORD_TYPES.map(lower));
export const stateInput = z
  .string()
  .transform((word) => ALIASES.get(lower(word)) ?? lower(word))
  .pipe(stateName)
  .describe(
    "active, proposed, rejected, archived or superseded; `approved` means active, `deprecated` archived.",
  );

const reference = z.string().min(1).max(253).describe("A record's id or name.");
const query = z
  .string()
  .max(MAX_QUERY_LENGTH)
  .regex(/\S/, "must not be blank")
  .describe("An idea, in your own words.");
const role = z
  .string()
  .max(253)
  .optional()
  .describe("Read as this one of your roles. Default: as all of them.");

export const walkRequest = z.object({
  start_id: reference,
  direction: z
    .enum(["upstream", "downstream"])
    .default("upstream")
    .describe("To its parents, or to its children."),
  max_hops: z.int().min(1).max(1000).default(10),
  role,
  filter_state: z
    .array(stateInput)
    .max(8)
    .optional()
    .describe("List only these. The walk passes through the rest."),
});

const step = z.object({
  id: z.string(),
  name: z.string(),
  type: typeName,
  state: stateName,
  outcome: z.string().optional(),
  statement: z.string(),
  timestamp: z.string(),
});

export const walkReply = z.object({
  start_id: z.string().describe("As it was asked."),
  start: step,
  visited: z
    .array(
      step.extend({
        relation: z.enum(Object.values(RELATIONS)),
        via: z.string().describe("The name of the record that it was reached from."),
        hops: z.int(),
      }),
    )
    .describe("Nearest first, each record once, without the start."),
  truncated: z.boolean().describe("Whether the walk stopped at 1,000 records."),
});

export const checkRequest = z.object({ query, role });

export const checkReply = z.object({
  tried_before: z.boolean(),
  matched_id: z.string().nullable(),
  reason: z.string(),
  matches: z.array(
    z.object({
      id: z.string(),
      name: z.string(),
      score: z.number().describe("From 0 to 1."),
      statement: z.string().describe("The record's, or that of the alternative that it turned down."),
      verdict: z.enum(["rejected", "superseded", "failed", "rejected_alternative"]),
    }),
  ),
});

export const bundleRequest = z
  .object({
    start_id: z.string().max(253).optional().describe("A record's id or name."),
    query: z
      .string()
      .max(MAX_QUERY_LENGTH)
      .optional()
      .describe("Without `start_id`, starts at the closest record."),
    role,
    max_hops: z.int().min(1).max(10).default(3),
    top_k: z.int().min(1).max(50).default(10),
    include_full_dr: z.boolean().default(false).describe("Embeds whole records, as far as they fit."),
    redaction: z.boolean().default(true).describe("Masks credentials in the text."),
  })
  .refine((request) => request.start_id || request.query?.trim(), "give start_id or query");

export const ACTION_TYPES = ["experiment", "research", "escalate", "review", "defer"] as const;

const suggestedAction = z.object({
  type: z.enum(ACTION_TYPES),
  description: z.string(),
  assignee: z.string().nullable(),
  confidence: z.number().min(0).max(1),
  source: z.enum(["records", "model"]).describe("Computed from the records, or a language model's opinion."),
});

const timelineItem = z.object({
  id: z.string(),
  name: z.string(),
  timestamp: z.string(),
  type: typeName,
  statement: z.string(),
  rationale: z.string(),
  lifecycle_state: stateName,
  relation_to_start: z.string().describe("`start`, `similar`, or the last relation on the way to it."),
  direction: z.enum(["upstream", "downstream"]).optional(),
  score: z.number(),
  tags: z.array(z.string()),
  role_exposure: z.record(z.string(), z.boolean()).describe("Empty when everyone may read it."),
  evidence_refs: z.array(z.string()),
  full_payload: z.record(z.string(), z.unknown()).optional(),
  full_payload_ref: z.string().optional(),
});

export const bundleReply = z.object({
  bundle_id: z.string(),
  start_id: z.string(),
  generated_at: z.string(),
  summary: z.string(),
  timeline: z.array(timelineItem).describe("Oldest first."),
  constraints_summary: z.array(
    z.object({
      policy_id: z.string(),
      name: z.string(),
      summary: z.string(),
      violated_by: z.array(z.string()),
    }),
  ),
  key_evidence_refs: z.array(z.string()),
  goal_alignment: z.object({ score: z.number().nullable(), reasons: z.array(z.string()) }),
  suggested_actions: z.array(suggestedAction),
  escalation: z.object({ required: z.boolean(), who: z.array(z.string()) }),
  truncated: z.boolean().describe("Whether anything was left out to stay within 40 KB."),
  signatures: z.object({
    bundle_hash: z
      .string()
      .describe("Of the RFC 8785 form without bundle_id, generated_at, signatures and cache_hit."),
    public_key: z.string().describe("Ed25519, base64."),
    signature: z.string().describe("Over the lines `tutti bundle v1` and the hash."),
  }),
  cache_hit: z.boolean(),
});

export const recordRequest = z.object({
  name: objectName.optional().describe("Default: made from the statement and the id."),
  spec: z.looseObject({ statement: z.string() }).describe("As in a DecisionRecord."),
});

export const recordReply = z.object({
  id: z.string(),
  name: z.string(),
  state: stateName,
  recorded_by: z.string().optional(),
  superseded_by: z.array(z.string()),
  spec: decisionSpec,
});

export const storedReply = z.object({
  id: z.string(),
  name: z.string(),
  created: z.boolean().describe("False, with the status 200, when the same record was there already."),
});

export const readQuery = z.object({ role });

export type StoredReply = z.infer<typeof storedReply>;
export type RecordReply = z.infer<typeof recordReply>;
export type WalkRequest = z.infer<typeof walkRequest>;
export type WalkReply = z.infer<typeof walkReply>;
export type CheckReply = z.infer<typeof checkReply>;
export type BundleRequest = z.infer<typeof bundleRequest>;
export type Bundle = z.infer<typeof bundleReply>;
export type BundleContent = Omit<Bundle, "bundle_id" | "generated_at" | "signatures" | "cache_hit">;
export type TimelineItem = z.infer<typeof timelineItem>;
export type SuggestedAction = z.infer<typeof suggestedAction>;
