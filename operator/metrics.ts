import { collectDefaultMetrics, Gauge, type Registry } from "prom-client";
import type { Election } from "../backends/kube/election.ts";
import type { Informers } from "../backends/kube/informers.ts";

import { type Condition, GROUP, type TuttiObject } from "../crds/kind.ts";

/** Metrics about the process itself. Each feature registers its own. */
export function registerProcessMetrics(registry: Registry, election: Election, informers: Informers): void {
  const registers = [registry];
  collectDefaultMetrics({ register: registry });
  new Gauge({
    name: "tutti_leader",
    help: "1 on the replica that runs the controllers.",
    registers,
    collect(): void {
      this.set(Number(election.leading));
    },
  });
  const perCache = (name: string, help: string, field: "size" | "healthy"): Gauge =>
    new Gauge({
      name,
      help,
      labelNames: ["kind"],
      registers,
      collect(): void {
        for (const cache of informers.all()) this.set({ kind: cache.resource.kind }, Number(cache[field]));
      },
    });
  perCache("tutti_cache_objects", "Objects in the cache.", "size");
  perCache(
    "tutti_cache_healthy",
    "0 while the kind cannot be watched, so that its cache may be behind.",
    "healthy",
  );
  new Gauge({
    name: "tutti_objects",
    help: "Tutti's objects by state: Ready, Reconciling, or Stalled with its reason.",
    labelNames: ["kind", "state", "reason"],
    registers,
    collect(): void {
      this.reset();
      for (const cache of informers
        .all()
        .filter(({ resource }) => resource.apiVersion.startsWith(`${GROUP}/`))) {
        const counts = Map.groupBy(cache.values() as Iterable<TuttiObject>, ({ status }) =>
          stateOf(status.conditions),
        );
        for (const [key, { length }] of counts) {
          const [state = "", reason = ""] = key.split(" ");
          this.set({ kind: cache.resource.kind, state, reason }, length);
        }
      }
    },
  });
}

function stateOf(conditions: Condition[]): string {
  const holding = (wanted: string): Condition | undefined =>
    conditions.find(({ type, status }) => type === wanted && status === "True");
  const stalled = holding("Stalled");
  if (stalled) return `Stalled ${stalled.reason}`;
  return holding("Ready") ? "Ready" : "Reconciling";
}
