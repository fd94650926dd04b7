// Converts records to and from the format of CHORUS's SLURP service.
import { z } from "zod";
import { objectName } from "../../crds/fields.ts";
import {
  DECLARED_STATES,
  type DecisionDraft,
  OUTCOMES,
  RECORD_TYPES,
  RECORDED_BY,
} from "../../crds/schemas/decision.ts";
import { lower, stateInput } from "./api.ts";
import { type CatalogEntry, timeOf } from "./entry.ts";
import { recordId, withoutDefaults } from "./id.ts";
import type { CatalogView } from "./view.ts";

function anyCase<Word extends string>(words: readonly Word[]): z.ZodType<Word, string> {
  const spelled = (given: string): Word | undefined => words.find((word) => lower(word) === lower(given));
  return z
    .string()
    .refine(spelled, `must be one of ${words.map(lower).join(", ")}`)
    .transform((given) => spelled(given) as Word);
}

const strings = z.array(z.string()).nullish();

/** A record as CHORUS's SLURP service takes it. The API server checks the limits. */
export const slurpRecord = z.object({
  id: z.string().nullish().describe("Becomes the record's name, if it is not a `dr:sha256:` id."),
  type: anyCase(RECORD_TYPES).optional(),
  lifecycle_state: stateInput.transform(String).pipe(anyCase(DECLARED_STATES)).optional(),
  statement: z.string().min(1),
  rationale: z.string().nullish(),
  timestamp: z.iso.datetime({ offset: true }).nullish(),
  actor: z.object({ id: z.string(), role: z.string(), org_unit: z.string() }).partial().nullish(),
  ucxl_path: z.string().nullish(),
  alternatives: z
    .array(z.union([z.string(), z.object({ statement: z.string(), reason: z.string().optional() })]))
    .nullish(),
  evidence: strings,
  metrics: z
    .object({
      cost_estimate: z.object({ hours: z.number(), budget: z.number() }).partial().nullish(),
      confidence: z.number().min(0).max(1).nullish(),
    })
    .nullish(),
  outcome: anyCase(OUTCOMES).optional(),
  provenance: z.object({ influenced_by: strings, derived_from: strings, supersedes: strings }).nullish(),
  constraints: strings,
  tags: strings,
  role_exposure: z
    .record(z.string(), z.boolean())
    .refine(
      (roles) => Object.keys(roles).length === 0 || Object.values(roles).includes(true),
      "hides the record from every role: expose it to one, or leave the field out",
    )
    .nullish(),
  rules: z.array(z.looseObject({ expression: z.string() })).nullish(),
  sealed: z.string().nullish(),
});
export type SlurpRecord = z.infer<typeof slurpRecord>;

/** Other systems' ids, such as `dr:Use_Redis`, as Kubernetes names. Tutti's own ids stay as they are. */
export function asReference(foreign: string): string {
  if (/^dr:sha256:[0-9a-f]{64}$/.test(foreign) || objectName.safeParse(foreign).success) return foreign;
  return lower(foreign)
    .replace(/[^a-z0-9.]+/g, "-")
    .replace(/^[-.]+|[-.]$/g, "");
}

/** A name for a record that was given none. The same content gets the same name. */
export function nameFor(spec: DecisionDraft): string {
  const words = asReference(spec.statement.slice(0, 40).replaceAll(".", " ")) || "record";
  return `${words}-${recordId(spec).slice(-8)}`;
}

export function fromSlurp(record: SlurpRecord): DecisionDraft {
  const { actor, metrics, provenance } = record;
  const confidence = metrics?.confidence ?? undefined;
  // `withoutDefaults` drops the nulls that Go clients send for what they leave out.
  return withoutDefaults({
    type: record.type,
    state: record.lifecycle_state,
    statement: record.statement,
    rationale: record.rationale,
    decidedAt: record.timestamp,
    actor: { id: actor?.id, role: actor?.role, orgUnit: actor?.org_unit },
    address: record.ucxl_path,
    alternatives: record.alternatives?.map((each) => (typeof each === "string" ? { statement: each } : each)),
    evidence: record.evidence,
    metrics: { ...metrics?.cost_estimate, confidencePercent: confidence && Math.round(confidence * 100) },
    outcome: record.outcome,
    provenance: {
      influencedBy: provenance?.influenced_by?.map(asReference),
      derivedFrom: provenance?.derived_from?.map(asReference),
      supersedes: provenance?.supersedes?.map(asReference),
    },
    constraints: record.constraints?.map((policy) => asReference(policy.replace(/^policy:/, ""))),
    tags: record.tags,
    visibleTo: Object.entries(record.role_exposure ?? {})
      .flatMap(([role, exposed]) => (exposed ? [role] : []))
      .sort(),
    rules: record.rules,
    sealed: record.sealed,
  } as DecisionDraft);
}

export function exposureOf({ record }: CatalogEntry): Record<string, boolean> {
  return Object.fromEntries(record.spec.visibleTo?.map((role) => [role, true]) ?? []);
}

/** Tutti's own address of a record. */
export function addressOf({ record: { metadata } }: CatalogEntry): string {
  return `ucxl://tutti:any@${metadata.namespace}:decisionrecords/${metadata.name}`;
}

/** What a record is, without its long texts. */
export function slurpMetadata(view: CatalogView, entry: CatalogEntry): Record<string, unknown> {
  const { spec, metadata, status } = entry.record;
  return {
    id: entry.id,
    name: entry.name,
    type: lower(spec.type),
    lifecycle_state: lower(view.stateOf(entry)),
    statement: spec.statement,
    timestamp: timeOf(entry),
    actor: { id: spec.actor?.id, role: spec.actor?.role, org_unit: spec.actor?.orgUnit },
    recorded_by: metadata.annotations?.[RECORDED_BY],
    ucxl_path: spec.address ?? addressOf(entry),
    outcome: spec.outcome && lower(spec.outcome),
    tags: spec.tags ?? [],
    role_exposure: exposureOf(entry),
    superseded_by: view.successorsOf(entry).map(({ id }) => id),
    verified_signers: status.verifiedSigners,
  };
}

/** The whole record. */
export function toSlurp(view: CatalogView, entry: CatalogEntry): Record<string, unknown> {
  const { metrics = {}, provenance = {}, ...spec } = entry.record.spec;
  const { hours, budget, confidencePercent } = metrics;
  return {
    ...slurpMetadata(view, entry),
    rationale: spec.rationale ?? "",
    alternatives: spec.alternatives ?? [],
    evidence: spec.evidence ?? [],
    metrics: { cost_estimate: { hours, budget }, confidence: confidencePercent && confidencePercent / 100 },
    provenance: {
      influenced_by: provenance.influencedBy ?? [],
      derived_from: provenance.derivedFrom ?? [],
      supersedes: provenance.supersedes ?? [],
    },
    constraints: spec.constraints ?? [],
    rules: spec.rules,
    sealed: spec.sealed,
    job: spec.job,
    session: spec.session,
    signatures: spec.signatures ?? [],
  };
}
