import {
  type DecisionSpec,
  MAY_SUPERSEDE_POLICIES,
  type RecordState,
  type Violation,
} from "../../crds/schemas/decision.ts";
import type { ReaderRoles } from "./audiences.ts";
import type { Catalog } from "./catalog.ts";
import { byName, type CatalogEntry, linksOf, type Relation } from "./entry.ts";

export interface Edge {
  entry: CatalogEntry;
  relation: Relation;
}

/** A catalog as one reader sees it: exactly as if the records hidden from them did not exist. Use it at once. */
export class CatalogView {
  readonly catalog: Catalog;
  readonly readable: Uint8Array;
  #votesOnRecords: boolean | undefined;

  constructor(catalog: Catalog, reader: ReaderRoles) {
    this.catalog = catalog;
    this.readable = catalog.audiences.readableBy(reader);
  }

  sees(entry: CatalogEntry): boolean {
    return this.readable[entry.audience] === 1;
  }

  find(reference: string): CatalogEntry[] {
    const found = this.catalog.find(reference).filter((entry) => this.sees(entry));
    return found.length > 1 ? found.sort(byName) : found;
  }

  parentsOf(entry: CatalogEntry): Edge[] {
    const edges: Edge[] = [];
    for (const { reference, relation } of linksOf(entry.record.spec)) {
      for (const parent of this.find(reference)) edges.push({ entry: parent, relation });
    }
    return edges;
  }

  /** Lazy, since one record can have tens of thousands. */
  *childrenOf(entry: CatalogEntry): Generator<Edge> {
    for (const child of this.catalog.referrersOf(entry)) {
      if (!this.sees(child)) continue;
      const link = linksOf(child.record.spec).find(
        ({ reference }) => reference === entry.name || reference === entry.id,
      );
      if (link) yield { entry: child, relation: link.relation };
    }
  }

  stateOf(entry: CatalogEntry): RecordState {
    const superseded = this.catalog.claimantsOf(entry).some((claimant) => this.#supersedes(claimant, entry));
    return superseded ? "Superseded" : this.#ownState(entry);
  }

  successorsOf(entry: CatalogEntry): CatalogEntry[] {
    return [...new Set(this.catalog.claimantsOf(entry))]
      .filter((claimant) => this.#supersedes(claimant, entry))
      .sort(byName);
  }

  violationsOf({ record }: CatalogEntry): Violation[] {
    return record.status.violations.filter(({ policy }) => this.find(policy).length > 0);
  }

  activePolicies(): CatalogEntry[] {
    return this.#active(this.catalog.policies);
  }

  activeGoals(): CatalogEntry[] {
    return this.#active(this.catalog.goals);
  }

  #active(entries: Set<CatalogEntry>): CatalogEntry[] {
    return [...entries].filter((entry) => this.sees(entry) && this.stateOf(entry) === "Active").sort(byName);
  }

  #ownState(entry: CatalogEntry): RecordState {
    const { spec, status } = entry.record;
    // Whoever can write a status must not be able to switch a Policy off through it.
    if (spec.type === "Policy") return spec.state;
    // Until the leader has judged it, it may be one that needs a vote.
    if (status.id === undefined && claimsEffect(spec) && this.#mayNeedVote()) return "Proposed";
    return status.violations.length === 0 ? spec.state : (heldState(this.violationsOf(entry)) ?? spec.state);
  }

  #mayNeedVote(): boolean {
    this.#votesOnRecords ??= this.catalog.policies
      .values()
      .filter((policy) => this.sees(policy) && policy.record.spec.state === "Active")
      .some(({ record }) =>
        record.spec.rules?.some((rule) => rule.kind === "DecisionRecord" && rule.approvers),
      );
    return this.#votesOnRecords;
  }

  #supersedes(claimant: CatalogEntry, entry: CatalogEntry): boolean {
    if (claimant === entry || !this.sees(claimant)) return false;
    const state = this.#ownState(claimant);
    if (state === "Proposed" || state === "Rejected") return false;
    // Checked here and not only at admission, since the claimant may have come before the Policy did.
    const { metadata } = claimant.record;
    return entry.record.spec.type !== "Policy" || metadata.annotations?.[MAY_SUPERSEDE_POLICIES] === "true";
  }
}

/** One that is only proposed, or was rejected, has nothing to be approved. */
export function claimsEffect({ state }: DecisionSpec): boolean {
  return state === "Active" || state === "Archived";
}

/** The state of a record that still needs an approval, or was refused one. */
export function heldState(violations: Violation[]): RecordState | undefined {
  if (violations.some(({ approval }) => approval === "Rejected")) return "Rejected";
  return violations.some(({ approval }) => approval === "Awaited") ? "Proposed" : undefined;
}
