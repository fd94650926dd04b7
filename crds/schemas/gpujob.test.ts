import { test } from "uvu";
import * as assert from "uvu/assert";
import { describeIssues } from "../../core/lib/errors.ts";
import { gpuJobs } from "./gpujob.ts";
import { gpuQueues } from "./gpuqueue.ts";

const template = { spec: { containers: [{ name: "a" }] } };
const several = (count, make) => Array.from({ length: count }, (_, index) => make(`x${index}`));
const names = (count) => several(count, String);

const LIMITS = [
  [gpuJobs, "workers", 4096, (workers) => ({ workers })],
  [gpuJobs, "gpusPerWorker", 256, (gpusPerWorker) => ({ gpusPerWorker })],
  [gpuJobs, "priority", 1e9, (priority) => ({ priority })],
  [gpuJobs, "maxRestarts", 10_000, (maxRestarts) => ({ maxRestarts })],
  [gpuJobs, "topology.segmentSize", 4096, (segmentSize) => ({ topology: { segmentSize } })],
  [gpuJobs, "gpu.models", 16, (count) => ({ gpu: { models: names(count) } })],
  [gpuJobs, "leases", 16, (count) => ({ leases: names(count) })],
  [
    gpuJobs,
    "weka",
    8,
    (count) => ({ weka: several(count, (filesystem) => ({ filesystem, mountPath: "/a" })) }),
  ],
  [
    gpuJobs,
    "template.spec.containers",
    64,
    (count) => ({ template: { spec: { containers: several(count, (name) => ({ name })) } } }),
  ],
  [gpuQueues, "namespaces", 1024, (count) => ({ namespaces: names(count) })],
  [gpuQueues, "quotas", 32, (count) => ({ quotas: several(count, (model) => ({ model })) })],
  [gpuQueues, "quotas[0].guaranteed", 1e7, (guaranteed) => ({ quotas: [{ guaranteed }] })],
  [gpuQueues, "weight", 1e6, (weight) => ({ weight })],
  [gpuQueues, "wekaFilesystems", 64, (count) => ({ wekaFilesystems: names(count) })],
];

test("each limit of a GpuJob and a GpuQueue can be reached, and is named with its field when passed", () => {
  for (const [kind, field, limit, specWith] of LIMITS) {
    const errorAt = (size) => kind.spec.safeParse({ template, ...specWith(size) }).error;
    assert.is(errorAt(limit), undefined, field);
    const refusal = describeIssues(errorAt(limit + 1), "spec");
    assert.match(refusal, `spec.${field}: `);
    assert.match(refusal, String(limit));
  }
});

test.run();
