import { Registry } from "prom-client";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { registerQueueMetrics } from "./metrics.ts";

test("a guarantee is counted for each model of the fleet that it covers", async () => {
  const quotas = [
    { model: "gb200", guaranteed: 100 },
    { model: "B300", guaranteed: 1000 },
    { guaranteed: 8 },
  ];
  const queues = new Map([["team", { metadata: { name: "team" }, spec: { quotas } }]]);
  const registry = new Registry();
  registerQueueMetrics(registry, queues, {
    nodeUsage: () => ["GB200", "H100", "H100", "H200"].map((model) => ({ node: { gpu: { model } } })),
    queues: () => [],
    queueUsage: () => ({ usedGpus: 0, borrowedGpus: 0, running: 0, pending: 0, models: [] }),
  });
  assert.match(await registry.metrics(), 'tutti_queue_gpus{queue="team",state="guaranteed"} 116\n');
});

test.run();
