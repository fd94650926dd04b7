import { lower, type WalkReply, type WalkRequest } from "./api.ts";
import { type CatalogEntry, timeOf } from "./entry.ts";
import type { CatalogView, Edge } from "./view.ts";

const MAX_VISITED = 1000;

/** There is no such record, or none that the reader may see: the two must look alike. */
export class NoSuchRecord extends Error {}

export interface Reached extends Edge {
  via: CatalogEntry;
  hops: number;
}

interface Route {
  direction: WalkRequest["direction"];
  maxHops: number;
}

export function requireEntry(view: CatalogView, reference: string): CatalogEntry {
  const [entry] = view.find(reference);
  if (!entry) throw new NoSuchRecord(`there is no DecisionRecord ${reference} that you may see`);
  return entry;
}

/** Breadth first, each record once, so that it ends whatever the links are. */
export function* reach(
  view: CatalogView,
  start: CatalogEntry,
  { direction, maxHops }: Route,
): Generator<Reached> {
  const seen = new Set([start]);
  const queue = [{ entry: start, hops: 0 }];
  for (const { entry: via, hops } of queue) {
    if (hops === maxHops) return;
    for (const { entry, relation } of direction === "upstream" ? view.parentsOf(via) : view.childrenOf(via)) {
      if (seen.has(entry)) continue;
      const reached = { entry, relation, via, hops: hops + 1 };
      seen.add(entry);
      queue.push(reached);
      yield reached;
    }
  }
}

export function walk(view: CatalogView, request: WalkRequest): WalkReply {
  const start = requireEntry(view, request.start_id);
  const route = { direction: request.direction, maxHops: request.max_hops };
  const reached = [...reach(view, start, route).take(MAX_VISITED + 1)];
  const states = request.filter_state ?? [];
  const visited = reached
    .slice(0, MAX_VISITED)
    .map(({ entry, relation, via, hops }) =>
      Object.assign(stepOf(view, entry), { relation, via: via.name, hops }),
    )
    .filter(({ state }) => states.length === 0 || states.includes(state));
  return {
    start_id: request.start_id,
    start: stepOf(view, start),
    visited,
    truncated: reached.length > MAX_VISITED,
  };
}

function stepOf(view: CatalogView, entry: CatalogEntry): WalkReply["start"] {
  const { type, statement, outcome } = entry.record.spec;
  return {
    id: entry.id,
    name: entry.name,
    type: lower(type),
    state: lower(view.stateOf(entry)),
    outcome: outcome && lower(outcome),
    statement,
    timestamp: timeOf(entry),
  };
}
