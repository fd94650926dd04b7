import { test } from "uvu";
import * as assert from "uvu/assert";
import { chargesOf, limitsOf } from "./quota-charges.ts";
import { references } from "./references.ts";

const scratch = {
  ephemeral: {
    volumeClaimTemplate: { spec: { storageClassName: "fast", resources: { requests: { storage: "1Ki" } } } },
  },
};
const usage = {
  workers: 3,
  requests: { cpu: 500, "nvidia.com/gpu": 4 },
  limits: { cpu: 1000 },
  references: references.parse({ containers: [], volumes: [scratch] }),
  priorityClass: "high",
  resourceClaims: 1,
  devices: { "gpu.nvidia.com": 4 },
  wekaClaims: 0,
  needsService: true,
};
const charged = (resource, spec) =>
  chargesOf(usage, [{ metadata: { name: "q" }, spec: { hard: { [resource]: 1 }, ...spec }, status: {} }])?.[
    `q/${resource}`
  ];

test("a gang is charged for its pods and for all that is made for them", () => {
  const expected = {
    pods: 3,
    cpu: 1500,
    "requests.cpu": 1500,
    "limits.cpu": 3000,
    "requests.nvidia.com/gpu": 12,
    "limits.nvidia.com/gpu": undefined,
    services: 1,
    persistentvolumeclaims: 3,
    "fast.storageclass.storage.k8s.io/requests.storage": 3072,
    "gpu.nvidia.com.deviceclass.resource.k8s.io/devices": 12,
    "count/resourceclaims.resource.k8s.io": 3,
    secrets: undefined,
  };
  assert.equal(Object.fromEntries(Object.keys(expected).map((name) => [name, charged(name)])), expected);
});

test("a scoped quota counts only the pods in all of its scopes", () => {
  const byClass = (operator, ...values) => ({
    scopeSelector: { matchExpressions: [{ scopeName: "PriorityClass", operator, values }] },
  });
  for (const spec of [
    { scopes: ["NotTerminating", "NotBestEffort"] },
    byClass("In", "high"),
    byClass("Exists"),
  ])
    assert.is(charged("pods", spec), 3);
  for (const spec of [
    { scopes: ["NotTerminating", "BestEffort"] },
    { scopes: ["CrossNamespacePodAffinity"] },
    byClass("NotIn", "high"),
  ])
    assert.is(charged("pods", spec), undefined);
});

test("while a limit is being changed, the lower one holds", () => {
  const quota = {
    metadata: { name: "q" },
    spec: { hard: { cpu: "4" } },
    status: { hard: { cpu: "2", pods: "1" }, used: { cpu: "100m" } },
  };
  assert.equal(Object.fromEntries(limitsOf([quota])), {
    "q/cpu": { hard: 2000, used: 100 },
    "q/pods": { hard: 1, used: 0 },
  });
});

test.run();
