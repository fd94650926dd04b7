import { collectDefaultMetrics, Gauge, type Registry } from "prom-client";
import type { Election } from "../backends/kube/election.ts";
import type { Informers } from "../backends/kube/informers.ts";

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
        for (const state of informers.states()) this.set({ kind: state.kind }, Number(state[field]));
      },
    });
  perCache("tutti_cache_objects", "Objects in the cache.", "size");
  perCache(
    "tutti_cache_healthy",
    "0 while the kind cannot be watched, so that its cache may be behind.",
    "healthy",
  );
}
