import type { DecisionRecord, DecisionSpec } from "../../crds/schemas/decision.ts";

/** A record in its namespace's catalog. */
export interface CatalogEntry {
  readonly name: string;
  readonly id: string;
  readonly audience: number;
  /** The latest version. Only its signatures, metadata and status ever differ. */
  record: DecisionRecord;
  passages: Passage[];
}

/** One idea in a record: its statement, or an alternative that it turned down. */
export interface Passage {
  readonly entry: CatalogEntry;
  /** The index among the alternatives, or -1 for the statement. */
  readonly alternative: number;
  /** Its embedding, once a model has given one. */
  vector: Int8Array | undefined;
}

export const RELATIONS = {
  supersedes: "supersedes",
  derivedFrom: "derived_from",
  influencedBy: "influenced_by",
} as const;
export type Relation = (typeof RELATIONS)[keyof typeof RELATIONS];
const LINK_FIELDS = Object.keys(RELATIONS) as (keyof typeof RELATIONS)[];

interface Link {
  reference: string;
  relation: Relation;
}

/** A record's parents, by name or id, the strongest relation first. */
export function linksOf({ provenance }: DecisionSpec): Link[] {
  const links: Link[] = [];
  // A walk does this for a thousand records, and `flatMap` is several times slower than a loop.
  for (const field of LINK_FIELDS) {
    for (const reference of provenance?.[field] ?? []) links.push({ reference, relation: RELATIONS[field] });
  }
  return links;
}

/** Parents and constraints. */
export function referencesOf(spec: DecisionSpec): string[] {
  return [...linksOf(spec).map(({ reference }) => reference), ...(spec.constraints ?? [])];
}

export function textOf({ entry, alternative }: Passage): { heading: string; body: string } {
  const { statement, rationale = "", tags = [], alternatives } = entry.record.spec;
  const other = alternatives?.[alternative];
  if (other) return { heading: other.statement, body: other.reason ?? "" };
  // A tag is chosen with care, so it counts as a word said twice.
  return { heading: statement, body: [...tags, ...tags, rationale].join(" ") };
}

export function timeOf({ record }: CatalogEntry): string {
  return record.spec.decidedAt ?? record.metadata.creationTimestamp;
}

export function byName(one: { name: string }, other: { name: string }): number {
  return one.name < other.name ? -1 : Number(one.name > other.name);
}
