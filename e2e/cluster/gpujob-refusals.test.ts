import { test } from "uvu";
import * as assert from "uvu/assert";
import { services } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";
import { Gangs, IMAGE } from "../support/gangs.ts";
import { testAlongside } from "../support/side-by-side.ts";

const cluster = await sharedCluster();
test.after(Gangs.clear);

testAlongside("kubectl apply refuses bad input with the field and the fix", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1");
  const term = { topologyKey: "kubernetes.io/hostname", labelSelector: {} };
  const cases = [
    ["none", { workers: 0 }, /spec\.workers.*greater than or equal to 1/],
    [
      "level",
      { topology: { required: "rack" } },
      /spec\.topology\.required.*supported values: "node", "nvlink-domain"/,
    ],
    [
      "segment",
      { workers: 6, topology: { segmentSize: 4 } },
      /spec\.topology\.segmentSize.*must divide spec\.workers/,
    ],
    ["empty", { pod: { containers: [] } }, /spec\.template\.spec\.containers.*at least one container/],
    ["x".repeat(59), {}, /metadata\.name .*at most 58/],
    ["dotted.name", {}, /metadata\.name .*letters, digits and dashes/],
    ["memory", { gpu: { minMemory: "80GB" } }, /spec\.gpu\.minMemory.*like 512Mi or 180Gi/],
    ["days", { maxRuntime: "2d" }, /spec\.maxRuntime.*a day is 24h/],
    ["pinned", { pod: { nodeName: "a" } }, /spec\.template\.spec\.nodeName.*nodeSelector/],
    [
      "apart",
      { pod: { affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } } } },
      /podAntiAffinity.*use spec\.topology/,
    ],
    [
      "spread",
      { pod: { topologySpreadConstraints: [{ ...term, maxSkew: 1, whenUnsatisfiable: "DoNotSchedule" }] } },
      /topologySpreadConstraints\[0\].*ScheduleAnyway/,
    ],
    [
      "escape",
      { weka: [{ filesystem: "datasets", mountPath: "/data", subPath: "a/../../etc" }] },
      /spec\.weka\[0\]\.subPath.*inside the filesystem/,
    ],
  ];
  const errors = await failureOf(
    gangs.ns.kubectl.apply(...cases.map(([name, shape]) => gangs.manifest(name, shape))),
  );
  for (const [, , expected] of cases) assert.match(errors, expected);
  assert.equal(await gangs.ns.list(gpuJobs), []);
});

testAlongside("only suspend, priority and a waiting job's queue can change", async () => {
  const gangs = await Gangs.on(cluster, "gb200:1");
  await gangs.run("train");
  const change = (spec) => gangs.ns.patch(gpuJobs, "train", { spec });
  assert.match(await failureOf(change({ workers: 2 })), /spec\.workers.*under a new name/);
  assert.match(await failureOf(change({ maxRuntime: "1h" })), /spec\.maxRuntime.*under a new name/);
  assert.match(await failureOf(change({ queue: "default" })), /spec\.queue.*only while the job is Pending/);
  await change({ priority: 5 });
  await gangs.reaches("train", { phase: "Running", attempt: 1, observedGeneration: 2 });
});

testAlongside("a job says when Pod Security refuses its pods, or its Service's name is taken", async () => {
  const strict = await cluster.namespace({ "pod-security.kubernetes.io/enforce": "restricted" });
  const gangs = await Gangs.on(cluster, "gb200:2");
  const guarded = new Gangs(strict, gangs.pool);
  await guarded.submit("train");
  await guarded.reaches("train", { reason: "Refused", message: /violates PodSecurity "restricted/ });

  await gangs.ns.create(services, {
    metadata: { name: "web" },
    spec: { clusterIP: "None", selector: { app: "web" } },
  });
  await gangs.submit("web");
  await gangs.reaches("web", { reason: "NameTaken", message: /the Service web is not this job's/ });
  assert.equal((await gangs.ns.get(services, "web")).spec.selector, { app: "web" });
});

testAlongside(
  "a pod that kube-scheduler turns away withdraws the gang, which then tries other nodes",
  async () => {
    const gangs = await Gangs.on(cluster, "gb200:3");
    const term = {
      topologyKey: "kubernetes.io/hostname",
      labelSelector: { matchLabels: { "tutti.dev/job": "train" } },
    };
    await gangs.ns.create(pods, {
      metadata: { name: "hermit" },
      spec: {
        nodeName: gangs.node(0),
        containers: [{ name: "main", image: IMAGE }],
        affinity: { podAntiAffinity: { requiredDuringSchedulingIgnoredDuringExecution: [term] } },
      },
    });
    await gangs.ns.waitFor(pods, "hermit", ({ status }) => status.phase === "Running");
    await gangs.submit("train", { workers: 2, maxRestarts: 0 });
    const { placement, history } = await gangs.reaches("train", { phase: "Running", attempt: 2 });
    assert.equal(placement.nodes.toSorted(), gangs.pool.names.slice(1));
    assert.match(history[1].message, /rank 0 could not bind to .*gb200-0: .*anti-affinity/);
  },
);

test.run();
