// For tests and benchmarks.
import {
  type DecisionDraft,
  type DecisionRecord,
  type DecisionStatus,
  decisionRecords,
} from "../../crds/schemas/decision.ts";
import type { ReaderRoles } from "./audiences.ts";
import { Catalog } from "./catalog.ts";
import { CatalogView } from "./view.ts";

interface Extras {
  annotations?: Record<string, string>;
  status?: Partial<DecisionStatus>;
}

/** A record as the informer would hand it over. */
export function recordOf(
  name: string,
  spec: Partial<DecisionDraft> = {},
  { annotations, status }: Extras = {},
): DecisionRecord {
  const metadata = {
    namespace: "lab",
    name,
    uid: `uid-${name}`,
    resourceVersion: "1",
    creationTimestamp: "2026-01-01T00:00:00Z",
    annotations,
  };
  return decisionRecords.schema.parse({ metadata, spec: { statement: name, ...spec }, status });
}

export function viewOf(records: DecisionRecord[], reader: ReaderRoles = "all"): CatalogView {
  const catalog = new Catalog();
  for (const record of records) catalog.put(record);
  return new CatalogView(catalog, reader);
}
