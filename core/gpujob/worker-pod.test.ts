import { test } from "uvu";
import * as assert from "uvu/assert";
import { DEFAULT_FLEET_SETTINGS } from "../scheduling/input/translate.ts";
import { readTemplate } from "./template.ts";
import { workerPod } from "./worker-pod.ts";

const job = (spec, metadata) => ({
  metadata: { name: "train", uid: "1" },
  spec: { workers: 2, gpusPerWorker: 4, template: { metadata, spec } },
  status: { attempt: 3 },
});
const options = {
  rank: 1,
  node: "a",
  settings: DEFAULT_FLEET_SETTINGS,
  maxGraceSeconds: 600,
  environment: {},
  wekaClaims: new Map(),
};

test("every one of the user's affinity terms is pinned, and the first container gets GPUs when none asks", () => {
  const nodeSelectorTerms = ["x", "y"].map((key) => ({ matchExpressions: [{ key, operator: "Exists" }] }));
  const affinity = {
    nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
  };
  const { spec } = workerPod(job({ affinity, containers: [{ name: "a" }, { name: "b" }] }), options);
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
    options,
  );
  assert.equal(
    [metadata.name, metadata.labels["tutti.dev/rank"], metadata.labels.team],
    ["train-3-1", "1", "x"],
  );
  assert.is(spec.containers[0].env.at(-1).name, "SHARD");
});

test("a template's problems are named by path", () => {
  const resources = { limits: { "nvidia.com/gpu": 4, cpu: 0.5 }, requests: { memory: "1 Gi" } };
  assert.equal(
    readTemplate(job({ containers: [{ name: "a", resources }] }).spec, "nvidia.com/gpu").problems,
    [
      'spec.template.spec.containers[0].resources.requests[memory]: "1 Gi" is not a quantity; write it like 500m, 2 or 180Gi',
    ],
  );
});

test("a grace period is capped, an empty key reads as absent, and what would idle or borrow a mount is refused", () => {
  const containers = [{ name: "a", resources: null }];
  const graceOf = (seconds) =>
    workerPod(job({ containers, terminationGracePeriodSeconds: seconds }), options).spec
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

const asking = (name, gpus, part = "limits") => ({ name, resources: { [part]: { "nvidia.com/gpu": gpus } } });
const envOf = ({ env }) => Object.fromEntries(env.map(({ name, value }) => [name, value]));

test("the GPUs go to the containers that ask for them", () => {
  const gpusOf = (...containers) =>
    workerPod(job({ containers }), options).spec.containers.map(
      ({ resources }) => resources?.limits?.["nvidia.com/gpu"],
    );
  assert.equal(gpusOf({ name: "net" }, asking("train", 4)), [undefined, "4"]);
  assert.equal(gpusOf({ name: "net" }, asking("train", "4", "requests")), [undefined, "4"]);
  assert.equal(gpusOf(asking("net", 0), { name: "train" }), [0, "4"]);
  assert.equal(gpusOf(asking("judge", 1), asking("train", 3)), ["1", "3"]);
});

test("containers that ask for other than gpusPerWorker are told what to set", () => {
  const problemsOf = (spec) => readTemplate(job(spec).spec, "nvidia.com/gpu").problems.join();
  assert.is(
    problemsOf({ containers: [asking("a", 8)] }),
    "spec.gpusPerWorker: is 4, and the template's containers ask for 8: set it to 8, or change their limits",
  );
  assert.is(problemsOf({ initContainers: [asking("check", 4)], containers: [asking("a", 4)] }), "");
  assert.match(
    problemsOf({ initContainers: [asking("check", 8)], containers: [{ name: "a" }] }),
    "ask for 8",
  );
  const sidecar = { ...asking("side", 4), restartPolicy: "Always" };
  assert.match(problemsOf({ initContainers: [sidecar], containers: [asking("a", 4)] }), "ask for 8");
  assert.match(problemsOf({ containers: [asking("a", 0)] }), "drop a limit of 0");
  assert.match(problemsOf({ containers: [asking("a", 3.5), asking("b", "500m")] }), "whole ones");
});

test("every worker knows its node's rank, and its local rank only with one GPU", () => {
  const [one, three] = workerPod(
    job({ containers: [asking("a", 1), asking("b", 3)] }),
    options,
  ).spec.containers.map(envOf);
  assert.equal([one.NODE_RANK, one.LOCAL_RANK, one.PET_NPROC_PER_NODE], ["1", "0", "1"]);
  assert.equal([three.NODE_RANK, three.LOCAL_RANK, three.PET_NPROC_PER_NODE], ["1", undefined, "3"]);
});

test("a port given to one launcher reaches the others", () => {
  const portsOf = (variable) => {
    const containers = [{ name: "net" }, { name: "a", env: [variable] }];
    return workerPod(job({ containers }), options).spec.containers.map(({ env }) =>
      env.filter(({ name }) => /PORT|COORDINATOR/.test(name)).map(({ name, value }) => `${name}=${value}`),
    );
  };
  const all = ["JAX_COORDINATOR_ADDRESS=train-0.train:29600", "MASTER_PORT=29600", "PET_MASTER_PORT=29600"];
  for (const name of ["MASTER_PORT", "PET_MASTER_PORT"]) {
    for (const ports of portsOf({ name, value: "29600" })) assert.equal(ports.sort(), all);
  }
  assert.equal(portsOf({ name: "MASTER_PORT", valueFrom: { configMapKeyRef: {} } })[1], [
    "MASTER_PORT=undefined",
    "PET_MASTER_PORT=$(MASTER_PORT)",
    "JAX_COORDINATOR_ADDRESS=train-0.train:$(MASTER_PORT)",
  ]);
});

test("on the host's network workers use the cluster's DNS, and the head declares its port", () => {
  const podOf = (rank, spec) =>
    workerPod(job({ hostNetwork: true, containers: [{ name: "a" }], ...spec }), { ...options, rank }).spec;
  assert.equal(
    [undefined, "ClusterFirst", "None"].map((dnsPolicy) => podOf(1, { dnsPolicy }).dnsPolicy),
    ["ClusterFirstWithHostNet", "ClusterFirstWithHostNet", "None"],
  );
  assert.is(podOf(0, { hostNetwork: false }).dnsPolicy, undefined);
  assert.equal(
    [0, 1].map((rank) => podOf(rank).containers[0].ports),
    [[{ containerPort: 29500 }], undefined],
  );
  const declared = [{ name: "a", ports: [{ name: "head", containerPort: 29500 }] }];
  assert.is(podOf(0, { containers: declared }).containers[0].ports.length, 1);
});

test("a template that selects Arm nodes tolerates their taint", () => {
  const toleratesArm = (spec) =>
    workerPod(job({ containers: [{ name: "a" }], ...spec }), options).spec.tolerations.some(
      ({ key, value }) => key === "kubernetes.io/arch" && value === "arm64",
    );
  const affinity = (operator) => {
    const matchExpressions = [{ key: "kubernetes.io/arch", operator, values: ["amd64", "arm64"] }];
    return {
      nodeAffinity: {
        requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms: [{ matchExpressions }] },
      },
    };
  };
  assert.equal(
    [
      {},
      { nodeSelector: { "kubernetes.io/arch": "arm64" } },
      { affinity: affinity("In") },
      { affinity: affinity("NotIn") },
    ].map(toleratesArm),
    [false, true, true, false],
  );
});

test.run();
