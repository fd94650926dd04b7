import { byName, type CatalogEntry, timeOf } from "../decision/entry.ts";
import type { CatalogView } from "../decision/view.ts";
import { listing } from "./rows.ts";
import type { DecisionBoard, Lineage, PolicyRow, RecordRow } from "./views.ts";

/** More would not be legible. */
const DRAWN = 24;

export interface BoardOptions {
  /** The record to draw the graph around. By default, it is of the newest that have parents. */
  focus?: CatalogEntry | undefined;
  /** The Policy of each approval that is open. */
  awaited: string[];
}

export function boardOf(view: CatalogView, { focus, awaited }: BoardOptions): DecisionBoard {
  const entries = view.catalog
    .entries()
    .filter((entry) => view.sees(entry))
    .map((entry) => ({ entry, time: Date.parse(timeOf(entry)) }))
    .toArray()
    .sort((one, other) => other.time - one.time || byName(one.entry, other.entry))
    .map(({ entry }) => entry);
  const linked = entries.values().filter((entry) => view.parentsOf(entry).length > 0);
  const violations = entries.flatMap((entry) => view.violationsOf(entry));
  const lightOf = ({ name, record }: CatalogEntry): PolicyRow => {
    const broken = violations.filter(({ policy }) => policy === name);
    const approvals = awaited.filter((policy) => policy === name).length;
    const refused = broken.some(({ action, approval }) => action === "Deny" || approval === "Rejected");
    const caution = broken.length + approvals > 0 ? "amber" : "green";
    return {
      name,
      statement: record.spec.statement,
      light: refused ? "red" : caution,
      breaches: broken.length,
      approvals,
    };
  };
  return {
    timeline: listing(entries, (entry) => recordRow(view, entry)),
    policies: view.activePolicies().map(lightOf),
    lineage: lineageOf(view, focus ? [focus] : linked),
  };
}

function recordRow(view: CatalogView, entry: CatalogEntry): RecordRow {
  const { type, statement, outcome } = entry.record.spec;
  return {
    name: entry.name,
    type,
    statement,
    outcome,
    state: view.stateOf(entry),
    time: timeOf(entry),
    violations: view.violationsOf(entry),
  };
}

/** Each start and its relatives, nearest first, until the drawing is full. */
function lineageOf(view: CatalogView, starts: Iterable<CatalogEntry>): Lineage {
  const drawn = new Set<CatalogEntry>();
  let truncated = false;
  for (const entry of relativesOf(view, starts)) {
    truncated = drawn.size === DRAWN;
    if (truncated) break;
    drawn.add(entry);
  }
  const links = [...drawn].flatMap((child) =>
    view
      .parentsOf(child)
      .filter(({ entry }) => drawn.has(entry))
      .map(({ entry, relation }) => ({ child: child.name, parent: entry.name, relation })),
  );
  return { records: [...drawn].map((entry) => recordRow(view, entry)), links, truncated };
}

function* relativesOf(view: CatalogView, starts: Iterable<CatalogEntry>): Generator<CatalogEntry> {
  const seen = new Set<CatalogEntry>();
  for (const start of starts) {
    const sources: Iterable<{ entry: CatalogEntry }>[] = [[{ entry: start }]];
    for (const { entry } of sources.values().flatMap(Iterator.from)) {
      if (seen.has(entry)) continue;
      seen.add(entry);
      yield entry;
      sources.push(view.parentsOf(entry), view.childrenOf(entry));
    }
  }
}
