import { type DecisionStatus, RECORD_LIMITS, type Violation } from "../../crds/schemas/decision.ts";
import type { Fact, Health } from "../kube/conditions.ts";
import { type CatalogEntry, referencesOf } from "./entry.ts";
import { verifyRecord } from "./signature.ts";
import { type CatalogView, heldState } from "./view.ts";

/** What had to be fetched or waited for. */
export interface Observed {
  violations: Violation[];
  anchor: DecisionStatus["anchor"];
  /** Why there is no anchor. */
  anchorProblem?: string | undefined;
  publicKeyOf(peer: string): string | undefined;
}

export interface ComputedStatus extends Health {
  status: DecisionStatus;
  conditions: Fact[];
}

const NAMES_SHOWN = 8;

function listed(names: string[]): string {
  const more = names.length - NAMES_SHOWN;
  return `${names.slice(0, NAMES_SHOWN).join(", ")}${more > 0 ? ` and ${more} more` : ""}`;
}

/** A record's whole status. */
export function computeStatus(view: CatalogView, entry: CatalogEntry, observed: Observed): ComputedStatus {
  const { violations, anchor } = observed;
  const supersededBy = view.successorsOf(entry).map(({ name }) => name);
  const state = supersededBy.length > 0 ? "Superseded" : (heldState(violations) ?? entry.record.spec.state);
  const linked = linkedFact(view, entry);
  const anchored = anchoredFact(observed);
  const { verifiedSigners, signed } = checkSignatures(entry, observed);
  // Superseding a record that was made again is how to own up to it.
  const flaw = [state === "Superseded" && anchor ? undefined : anchored, linked].find(
    (fact) => fact?.holds === false,
  );
  const awaited = violations.find(({ approval }) => approval === "Awaited");
  let health: Health = { state: "Ready", reason: state };
  if (awaited) health = { state: "Reconciling", reason: "AwaitingApproval", message: awaited.message };
  if (flaw) {
    const lasting = flaw.reason === "Cycle" || flaw.reason === "Rewritten";
    health = { state: lasting ? "Stalled" : "Reconciling", reason: flaw.reason, message: flaw.message };
  }
  return {
    ...health,
    status: {
      id: entry.id,
      state,
      supersededBy: supersededBy.slice(0, RECORD_LIMITS.links),
      violations: violations.slice(0, RECORD_LIMITS.list),
      verifiedSigners,
      anchor,
    },
    conditions: [linked, anchored, ...signed],
  };
}

function linkedFact(view: CatalogView, entry: CatalogEntry): Fact {
  const type = "Linked";
  const knot = view.catalog.cycles.through(entry).map(({ name }) => name);
  if (knot.length > 0) {
    return {
      type,
      holds: false,
      reason: "Cycle",
      message: `it is its own ancestor, through ${listed(knot.sort())}`,
    };
  }
  const missing = [...new Set(referencesOf(entry.record.spec))].filter(
    (each) => view.find(each).length === 0,
  );
  if (missing.length === 0) return { type, holds: true, reason: "Linked" };
  return { type, holds: false, reason: "MissingParent", message: `waits for ${listed(missing)}` };
}

function anchoredFact({ anchor, anchorProblem }: Observed): Fact {
  const type = "Anchored";
  if (!anchor)
    return {
      type,
      holds: false,
      reason: "NotAnchored",
      message: `not yet in the audit log: ${anchorProblem}`,
    };
  if (!anchor.originalId) return { type, holds: true, reason: "Anchored" };
  const message = `this name first held other content (${anchor.originalId}); restore that, or supersede this record`;
  return { type, holds: false, reason: "Rewritten", message };
}

function checkSignatures(
  { record, id, name }: CatalogEntry,
  { publicKeyOf }: Observed,
): { verifiedSigners: string[]; signed: Fact[] } {
  const { signatures = [] } = record.spec;
  const place = { namespace: record.metadata.namespace ?? "", name, id };
  const verifiedSigners: string[] = [];
  const problems: string[] = [];
  for (const { peer, signature } of signatures) {
    const key = publicKeyOf(peer);
    if (!key) problems.push(`there is no Peer ${peer} with a publicKey`);
    else if (verifyRecord(place, signature, key)) verifiedSigners.push(peer);
    else problems.push(`the signature of ${peer} does not match this record, name and namespace`);
  }
  const holds = problems.length === 0;
  const fact = {
    type: "Signed",
    holds,
    reason: holds ? "Verified" : "Unverified",
    message: problems.join("; "),
  };
  return { verifiedSigners, signed: signatures.length > 0 ? [fact] : [] };
}
