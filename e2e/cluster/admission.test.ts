import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { sharedCluster } from "../support/cluster.ts";
import { eventually, failureOf } from "../support/eventually.ts";
import { Gangs, gpus, IMAGE } from "../support/gangs.ts";

const cluster = await sharedCluster();
const gangs = await Gangs.on(cluster, "gb200:4", { rackSize: 2 });
const { ns } = gangs;

/** What kubectl prints on standard error for a dry run. */
async function warningsOf(manifest) {
  const { stderr, code } = await ns.kubectl.tryRun(["apply", "--dry-run=server", "--filename=-"], {
    input: JSON.stringify(manifest),
  });
  assert.is(code, 0, stderr);
  return stderr;
}

test("a slip in the template is refused with its path", async () => {
  const container = "spec.template.spec.containers[0]";
  const twice = { filesystem: "datasets", mountPath: "/data" };
  const cases = [
    [{ container: { comand: ["train"] } }, `${container}.comand: unknown field; did you mean command?`],
    [{ container: { command: "train" } }, `${container}.command: must be a list`],
    [
      { container: { env: [{ name: "N", value: 8 }] } },
      `${container}.env[0].value: must be a string; write it in quotes, as "8"`,
    ],
    [{ container: { resources: { limits: { memory: "8GB" } } } }, `${container}.resources.limits[memory]: `],
    [
      { container: gpus(8) },
      "spec.gpusPerWorker: is 4, and the template's containers ask for 8: set it to 8",
    ],
    [
      { pod: { volumes: [{ name: "v", emptydir: {} }] } },
      "spec.template.spec.volumes[0].emptydir: unknown field; did you mean emptyDir?",
    ],
    [{ weka: [twice, twice] }, 'spec.weka[1].mountPath: "/data" is used twice'],
  ];
  for (const [shape, expected] of cases) assert.match(await failureOf(gangs.submit("slip", shape)), expected);
});

test("a sound template passes without a word, and a dry run leaves nothing behind", async () => {
  const container = {
    args: null,
    env: [{ name: "POD", valueFrom: { fieldRef: { fieldPath: "metadata.name" } } }],
    resources: { requests: { cpu: 0.5, memory: "1Gi" }, limits: { cpu: 2 } },
    readinessProbe: { httpGet: { port: 8080 } },
    livenessProbe: { tcpSocket: { port: "http" } },
    volumeMounts: [{ name: "shm", mountPath: "/dev/shm" }],
  };
  const pod = {
    volumes: [{ name: "shm", emptyDir: { medium: "Memory", sizeLimit: "1Gi" } }],
    restartPolicy: "Never",
  };
  await eventually(async () => assert.is(await warningsOf(gangs.manifest("sound", { container, pod })), ""));
  assert.equal(await ns.list(gpuJobs), []);
});

test("what is legal but surely a mistake gets a warning", async () => {
  const tooWide = gangs.manifest("wide", {
    workers: 3,
    topology: { required: "nvlink-domain", preferred: "zone" },
    pod: { restartPolicy: "OnFailure", hostname: "head" },
  });
  const warnings = await warningsOf(tooWide);
  assert.match(warnings, /Warning: the job cannot start as things are: .*nvlink-domain/);
  assert.match(warnings, "spec.topology.preferred has no effect");
  assert.match(warnings, "restartPolicy is ignored");
  assert.match(warnings, "hostname is ignored");
  assert.match(
    await warningsOf(gangs.manifest("stray", { queue: "theirs" })),
    `no queue theirs covers the namespace ${ns.name}`,
  );
  assert.match(
    await warningsOf(gangs.manifest("data", { weka: [{ filesystem: "datasets", mountPath: "/data" }] })),
    /cannot start.*datasets/,
  );
});

test("a queue that no job can use, or that promises what the fleet lacks, gets a warning", async () => {
  const quotas = [{ model: "GB200", guaranteed: 1_000_000 }, { model: "GB2000" }];
  const warnings = await warningsOf({
    apiVersion: "tutti.dev/v1",
    kind: "GpuQueue",
    metadata: { name: ns.name },
    spec: { quotas },
  });
  assert.match(warnings, "no job can use this queue");
  assert.match(warnings, /quotas\[0\].guaranteed: .* the fleet has \d+/);
  assert.match(warnings, "quotas[1].model: the fleet has no GB2000");
});

test("no field of the template can change, while priority and labels can", async () => {
  await gangs.submit("fixed", { suspend: true });
  const containers = [{ name: "train", image: `${IMAGE}-new` }];
  const refusal = await failureOf(
    ns.patch(gpuJobs, "fixed", { spec: { template: { spec: { containers } } } }),
  );
  assert.match(refusal, /spec.template: .*new name/);
  const changed = await ns.patch(gpuJobs, "fixed", {
    metadata: { labels: { a: "b" } },
    spec: { priority: 5 },
  });
  assert.is(changed.spec.priority, 5);
});

test.after(() => Gangs.clear().then(() => cluster.kube.close()));
test.run();
