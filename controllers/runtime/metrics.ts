import { Counter, Gauge, Histogram, type Registry } from "prom-client";

export class ControllerMetrics {
  readonly reconciles: Counter<"kind" | "result">;
  readonly seconds: Histogram<"kind">;
  /** The running controllers' queues, by kind. */
  readonly queues = new Map<string, { depth: number }>();

  constructor(registry: Registry) {
    const registers = [registry];
    this.reconciles = new Counter({
      name: "tutti_reconciles_total",
      help: "Reconciles, by result: ok, stalled, conflict or error.",
      labelNames: ["kind", "result"],
      registers,
    });
    this.seconds = new Histogram({
      name: "tutti_reconcile_duration_seconds",
      help: "How long one reconcile took, with its status write.",
      labelNames: ["kind"],
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
      registers,
    });
    const depth = new Gauge({
      name: "tutti_workqueue_depth",
      help: "Objects that wait to be reconciled.",
      labelNames: ["kind"],
      registers,
      collect: (): void => {
        depth.reset();
        for (const [kind, queue] of this.queues) depth.set({ kind }, queue.depth);
      },
    });
  }
}
