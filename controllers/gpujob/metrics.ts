import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { ClusterFeed } from "./cluster-feed.ts";

export class GpuJobMetrics {
  readonly passSeconds: Histogram;
  readonly #feed: ClusterFeed;
  readonly #transitions: Counter<"type">;
  readonly #admissionSeconds: Histogram;

  constructor(feed: ClusterFeed, registry: Registry) {
    const registers = [registry];
    this.#feed = feed;
    this.passSeconds = new Histogram({
      name: "tutti_scheduling_pass_duration_seconds",
      help: "How long one pass over the waiting jobs took.",
      buckets: [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10],
      registers,
    });
    this.#transitions = new Counter({
      name: "tutti_gpujob_transitions_total",
      help: "Admissions, starts, interruptions and ends of GpuJobs, by the type in status.history.",
      labelNames: ["type"],
      registers,
    });
    this.#admissionSeconds = new Histogram({
      name: "tutti_gpujob_admission_seconds",
      help: "From a GpuJob's creation, which Kubernetes rounds down to a second, to its first placement.",
      buckets: [1, 2, 10, 60, 300, 1800, 7200, 28_800, 86_400],
      registers,
    });
    new Gauge({
      name: "tutti_gpujobs",
      help: "GpuJobs by phase.",
      labelNames: ["phase"],
      registers,
      collect(): void {
        this.reset();
        for (const { status } of feed.jobs.values()) this.inc({ phase: status.phase });
      },
    });
    new Gauge({
      name: "tutti_gpus",
      help: "The fleet's GPUs by model and state: used, free, or unavailable (unhealthy, cordoned or not ready).",
      labelNames: ["model", "state"],
      registers,
      collect(): void {
        this.reset();
        for (const { node, usedGpus } of feed.scheduler.nodeUsage()) {
          if (!node.gpu) continue;
          const { model } = node.gpu;
          const free = node.ready && !node.cordoned ? Math.max(0, node.gpus - usedGpus) : 0;
          this.inc({ model, state: "used" }, usedGpus);
          this.inc({ model, state: "free" }, free);
          this.inc({ model, state: "unavailable" }, Math.max(0, node.installedGpus - usedGpus - free));
        }
      },
    });
  }

  /** Counts on the leader only, so that a sum over replicas counts each transition once. */
  followTransitions(signal: AbortSignal): void {
    this.#feed.jobs.subscribe((_, job, previous) => {
      if (!job || !previous) return;
      const counted = previous.status.history.at(-1)?.sequence ?? 0;
      for (const { type, time, attempt } of job.status.history.filter(({ sequence }) => sequence > counted)) {
        this.#transitions.inc({ type });
        if (type !== "Admitted" || attempt !== 1) continue;
        this.#admissionSeconds.observe(
          (Date.parse(time) - Date.parse(job.metadata.creationTimestamp)) / 1000,
        );
      }
    }, signal);
  }
}
