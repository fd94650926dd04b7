import { test } from "uvu";
import * as assert from "uvu/assert";
import { DEFAULT_FLEET_SETTINGS } from "../scheduling/translate.ts";
import { readTemplate } from "./template.ts";
import { workerPod } from "./worker-pod.ts";

const job = (spec, metadata) => ({
  metadata: { name: "train", uid: "1" },
  spec: { workers: 2, gpusPerWorker: 4, template: { metadata, spec } },
  status: { attempt: 3 },
});
const provisions = {
  rank: 1,
  node: "a",
  settings: DEFAULT_FLEET_SETTINGS,
  maxGraceSeconds: 600,
  environment: {},
  wekaClaims: new Map(),
};

test("every one of the user's affinity terms is pinned, and only the first container gets GPUs", () => {
  const nodeSelectorTerms = ["x", "y"].map((key) => ({ matchExpressions: [{ key, operator: "Exists" }] }));
  const affinity = {
    nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
  };
  const { spec } = workerPod(job({ affinity, containers: [{ name: "a" }, { name: "b" }] }), provisions);
  const matchFields = [{ key: "metadata.name", operator: "In", values: ["a"] }];
  assert.equal(
    spec.affinity.nodeAffinity.requiredDuringSchedulingIgnoredDuringExecution.nodeSelectorTerms,
    nodeSelectorTerms.map((term) => ({ ...term, matchFields })),
  );
  assert.equal(
    spec.containers.map(({ resources }) => resources?.limits),
    [{ "nvidia.com/gpu": "4" }, undefined],
  );
});

test("a template cannot forge its rank, and its variables can refer to ours", () => {
  const containers = [{ name: "a", env: [{ name: "SHARD", value: "$(RANK)" }] }];
  const { metadata, spec } = workerPod(
    job({ containers }, { labels: { "tutti.dev/rank": "0", team: "x" } }),
    provisions,
  );
  assert.equal(
    [metadata.name, metadata.labels["tutti.dev/rank"], metadata.labels.team],
    ["train-3-1", "1", "x"],
  );
  assert.is(spec.containers[0].env.at(-1).name, "SHARD");
});

test("a template's problems are named by path", () => {
  const resources = { limits: { "nvidia.com/gpu": 1, cpu: 0.5 }, requests: { memory: "1 Gi" } };
  assert.equal(
    readTemplate(job({ containers: [{ name: "a", resources }] }).spec, "nvidia.com/gpu").problems,
    [
      'spec.template.spec.containers[0].resources.requests[memory]: "1 Gi" is not a quantity; write it like 500m, 2 or 180Gi',
      "spec.template.spec.containers[0].resources.limits[nvidia.com/gpu]: ask for GPUs with spec.gpusPerWorker instead",
    ],
  );
});

test("a grace period is capped, an empty key reads as absent, and what would idle or borrow a mount is refused", () => {
  const containers = [{ name: "a", resources: null }];
  const graceOf = (seconds) =>
    workerPod(job({ containers, terminationGracePeriodSeconds: seconds }), provisions).spec
      .terminationGracePeriodSeconds;
  assert.equal([undefined, 120, 1e9].map(graceOf), [30, 120, 600]);
  const problemsOf = (spec) =>
    readTemplate(job({ containers, ...spec }).spec, "nvidia.com/gpu").problems.join();
  assert.is(problemsOf({ nodeSelector: null, tolerations: null, volumes: null }), "");
  assert.match(problemsOf({ schedulingGates: [{ name: "x" }] }), "use spec.suspend");
  assert.match(
    problemsOf({ volumes: [{ name: "v", persistentVolumeClaim: { claimName: "tutti-weka-1" } }] }),
    "use spec.weka",
  );
  assert.match(problemsOf({ nodeSelector: "all" }), "spec.template.spec.nodeSelector: ");
});

test.run();
