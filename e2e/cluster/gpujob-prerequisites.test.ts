// A gang that cannot start costs nobody anything.
import { test } from "uvu";
import * as assert from "uvu/assert";
import { resourceQuotas } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { resourceOf } from "../../sandbox/tutti/installer.ts";
import { sharedCluster } from "../support/cluster.ts";
import { Gangs, gpus, IMAGE, SLOW_TO_STOP } from "../support/gangs.ts";
import { TEST_LABEL, uniqueName } from "../support/names.ts";
import { testAlongside } from "../support/side-by-side.ts";

const cluster = await sharedCluster();
test.after(Gangs.clear);

const core = (kind, name, rest = {}) => ({ apiVersion: "v1", kind, metadata: { name }, ...rest });
const storage = { resources: { requests: { storage: "1Gi" } } };
const mounting = (claimName) => ({ volumes: [{ name: "data", persistentVolumeClaim: { claimName } }] });

function create({ ns }, manifest) {
  const metadata = { ...manifest.metadata, labels: { [TEST_LABEL]: "true" } };
  return ns.create(resourceOf({ ...manifest, metadata: { ...metadata, namespace: ns.name } }), {
    ...manifest,
    metadata,
  });
}

async function createClusterWide(manifest) {
  await cluster.kube.create(resourceOf(manifest), manifest);
}

async function boundClaim(
  gangs,
  name,
  mode,
  source = { csi: { driver: "disk.example.com", volumeHandle: name } },
) {
  const volumeName = uniqueName("volume");
  const common = { accessModes: [mode], storageClassName: "" };
  const claimRef = { namespace: gangs.ns.name, name };
  await createClusterWide(
    core("PersistentVolume", volumeName, {
      spec: { ...common, ...source, claimRef, capacity: { storage: "1Gi" } },
    }),
  );
  await create(gangs, core("PersistentVolumeClaim", name, { spec: { ...common, ...storage, volumeName } }));
}

async function quota(gangs, hard, rest = {}) {
  await create(gangs, core("ResourceQuota", "team", { spec: { hard, ...rest } }));
  await gangs.ns.waitFor(resourceQuotas, "team", ({ status }) => status.used);
}

/** A full pool, and a job that would preempt all of it. */
async function besideVictim(shape, prepare) {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
  await gangs.run("victim", { workers: 2 });
  await prepare?.(gangs);
  await gangs.submit("urgent", { workers: 2, priority: 10, ...shape });
  return gangs;
}

async function assertHarmless(gangs) {
  const { status } = await gangs.ns.get(gpuJobs, "victim");
  assert.equal([status.phase, status.attempt], ["Running", 1]);
  assert.equal(await gangs.pods("urgent"), []);
}

const conditionOf = ({ conditions }) =>
  conditions.find(({ type, status }) => status === "True" && /Stalled|Reconciling/.test(type)).type;

const NEVER = {
  "a request above its limit": [
    { container: { resources: { requests: { cpu: 8 }, limits: { cpu: 4 } } } },
    "InvalidSpec",
    /must be less than or equal to cpu limit/,
  ],
  "a mount with no volume": [
    { container: { volumeMounts: [{ name: "data", mountPath: "/data" }] } },
    "InvalidSpec",
    /volumeMounts\[0\]\.name: Not found/,
  ],
  "a claim that one pod can mount": [
    { pod: mounting("own") },
    "VolumeNotShared",
    /own is ReadWriteOncePod/,
    (gangs) => boundClaim(gangs, "own", "ReadWriteOncePod"),
  ],
  "a claim that one node can mount": [
    { pod: mounting("disk") },
    "VolumeNotShared",
    /disk is ReadWriteOnce, and no one node takes 2 workers/,
    (gangs) => boundClaim(gangs, "disk", "ReadWriteOnce"),
  ],
};
for (const [what, [shape, reason, message, prepare]] of Object.entries(NEVER)) {
  testAlongside(`${what} stalls the job, which preempts nobody`, async () => {
    const gangs = await besideVictim(shape, prepare);
    const status = await gangs.reaches("urgent", { reason, message });
    assert.equal([conditionOf(status), status.history], ["Stalled", []]);
    await assertHarmless(gangs);
  });
}

const priorityClass = uniqueName("class");
const label = ({ ns }, level) =>
  ns.kubectl.run([
    "label",
    "--overwrite",
    "namespace",
    ns.name,
    `pod-security.kubernetes.io/enforce=${level}`,
  ]);
const localClass = uniqueName("local");
const localVolume = (size) =>
  createClusterWide(
    core("PersistentVolume", uniqueName("volume"), {
      spec: {
        accessModes: ["ReadWriteOnce"],
        storageClassName: localClass,
        capacity: { storage: size },
        hostPath: { path: "/scratch" },
      },
    }),
  );
const LATER = {
  "a Secret": {
    shape: {
      container: {
        envFrom: [{ secretRef: { name: "token" } }, { secretRef: { name: "spare", optional: true } }],
      },
    },
    reason: "SecretMissing",
    message: /the Secret token/,
    mend: (gangs) => create(gangs, core("Secret", "token")),
  },
  "a key of a ConfigMap": {
    shape: {
      container: { env: [{ name: "LR", valueFrom: { configMapKeyRef: { name: "run", key: "lr" } } }] },
    },
    prepare: (gangs) => create(gangs, core("ConfigMap", "run", { data: { rate: "1" } })),
    reason: "ConfigMapMissing",
    message: /the ConfigMap run to have the key lr/,
    mend: ({ ns }) => ns.kubectl.run(["patch", "configmap/run", '--patch={"data": {"lr": "1"}}']),
  },
  "a ServiceAccount": {
    shape: { pod: { serviceAccountName: "trainer" } },
    reason: "ServiceAccountMissing",
    message: /the ServiceAccount trainer/,
    mend: (gangs) => create(gangs, core("ServiceAccount", "trainer")),
  },
  "a PriorityClass": {
    shape: { pod: { priorityClassName: priorityClass } },
    reason: "PriorityClassMissing",
    message: new RegExp(priorityClass),
    mend: () => cluster.kubectl.run(["create", "priorityclass", priorityClass, "--value=0"]),
  },
  "a claim to be bound": {
    shape: { pod: mounting("data") },
    prepare: (gangs) =>
      create(
        gangs,
        core("PersistentVolumeClaim", "data", {
          spec: { accessModes: ["ReadWriteMany"], storageClassName: "typo", ...storage },
        }),
      ),
    reason: "VolumeUnbound",
    message: /data to be bound; there is no StorageClass typo/,
    async mend(gangs) {
      await gangs.ns.kubectl.run(["delete", "pvc/data"]);
      // NFS serves many nodes, whatever the claim says.
      await boundClaim(gangs, "data", "ReadWriteOnce", { nfs: { server: "nfs.example.com", path: "/" } });
    },
  },
  "a volume for every worker": {
    shape: {
      pod: {
        volumes: [
          {
            name: "scratch",
            ephemeral: {
              volumeClaimTemplate: {
                spec: { accessModes: ["ReadWriteOnce"], storageClassName: localClass, ...storage },
              },
            },
          },
        ],
      },
    },
    async prepare() {
      await createClusterWide({
        ...core("StorageClass", localClass),
        apiVersion: "storage.k8s.io/v1",
        provisioner: "kubernetes.io/no-provisioner",
        volumeBindingMode: "WaitForFirstConsumer",
      });
      await Promise.all(["1Gi", "1Mi"].map(localVolume));
    },
    reason: "VolumeUnbound",
    message: /needs 2 free PersistentVolumes of the StorageClass .*; 1 are large enough/,
    mend: () => localVolume("2Gi"),
  },
  "Pod Security": {
    prepare: (gangs) => label(gangs, "restricted"),
    reason: "Refused",
    message: /violates PodSecurity "restricted/,
    mend: (gangs) => label(gangs, "baseline"),
  },
  "its Service's name": {
    prepare: (gangs) => create(gangs, core("Service", "urgent", { spec: { clusterIP: "None" } })),
    reason: "NameTaken",
    message: /the Service urgent/,
    mend: ({ ns }) => ns.kubectl.run(["delete", "service/urgent"]),
  },
  "a pod's name": {
    prepare: (gangs) =>
      create(
        gangs,
        core("Pod", "urgent-1-1", {
          spec: { schedulerName: "absent", containers: [{ name: "a", image: IMAGE }] },
        }),
      ),
    reason: "NameTaken",
    message: /the pod urgent-1-1/,
    mend: ({ ns }) => ns.delete(pods, "urgent-1-1"),
  },
  "a ResourceQuota on CPU": {
    shape: { container: { resources: { limits: { cpu: "1500m" } } } },
    prepare: (gangs) => quota(gangs, { "limits.cpu": 2 }, { scopes: ["NotTerminating"] }),
    reason: "ResourceQuota",
    message: /needs 3 of limits.cpu; the ResourceQuota team allows 2$/,
    mend: ({ ns }) => ns.patch(resourceQuotas, "team", { spec: { hard: { "limits.cpu": 3 } } }),
  },
  "a ResourceQuota that wants a request": {
    prepare: (gangs) => quota(gangs, { "requests.memory": "1Ti" }),
    reason: "Refused",
    message: /failed quota: team: must specify requests.memory/,
    mend: (gangs) =>
      create(
        gangs,
        core("LimitRange", "defaults", {
          spec: { limits: [{ type: "Container", default: { memory: "1Gi" } }] },
        }),
      ),
  },
};
for (const [what, { shape, prepare, reason, message, mend }] of Object.entries(LATER)) {
  testAlongside(`a job waits for ${what} and preempts nobody, then starts at its first attempt`, async () => {
    const gangs = await besideVictim(shape, prepare);
    assert.is(conditionOf(await gangs.reaches("urgent", { reason, message })), "Reconciling");
    await assertHarmless(gangs);
    await mend(gangs);
    await gangs.reaches("urgent", { phase: "Running", attempt: 1 });
  });
}

testAlongside(
  "on an idle fleet, an invalid job is tried once, and one without its Secret makes no pod",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
    await gangs.submit("typo", { container: { ports: [{ containerPort: 70_000 }] } });
    await gangs.submit("early", {
      container: { volumeMounts: [{ name: "v", mountPath: "/v" }] },
      pod: { volumes: [{ name: "v", secret: { secretName: "token" } }] },
    });
    await gangs.reaches("early", { reason: "SecretMissing", attempt: 0 });
    await gangs.ns.waitFor(gpuJobs, "typo", ({ status }) => status.refusal?.reason === "InvalidSpec");
    await create(gangs, core("Secret", "token"));
    await gangs.reaches("early", { phase: "Running", attempt: 1 });
    const typo = await gangs.reaches("typo", { reason: "InvalidSpec" });
    assert.equal([typo.attempt, conditionOf(typo)], [1, "Stalled"]);
  },
);

testAlongside(
  "gangs that come together share a ResourceQuota whole, and follow each other with no backoff",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:6");
    await quota(gangs, { "requests.nvidia.com/gpu": 14 });
    await gangs.foreignPod("other", gangs.node(5), gpus(2));
    const names = ["a", "b", "c"];
    await Promise.all(names.map((name) => gangs.submit(name, { workers: 4, gpusPerWorker: 2 })));
    for (let left = names.length; left > 0; left--) {
      const first = await gangs.ns.eventually(async () => {
        const jobs = await gangs.ns.list(gpuJobs);
        assert.equal(jobs.map(({ status }) => status.reason || status.phase).sort(), [
          ...Array(left - 1).fill("ResourceQuota"),
          "Running",
        ]);
        assert.equal(jobs.map(({ status }) => status.attempt).sort(), [...Array(left - 1).fill(0), 1]);
        return jobs.find(({ status }) => status.phase === "Running");
      });
      await gangs.ns.delete(gpuJobs, first.metadata.name);
    }
  },
);

testAlongside(
  "a job takes its namespace's ResourceQuota from one of lower priority, on a fleet with room",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:4");
    await quota(gangs, { "requests.nvidia.com/gpu": 8 });
    await gangs.run("low", { workers: 2 });
    await gangs.run("high", { workers: 2, priority: 100 });
    await gangs.reaches("low", { reason: "ResourceQuota", preemptions: 1, attempt: 1 });
    await gangs.reaches("high", { phase: "Running", attempt: 1 });
  },
);

testAlongside(
  "jobs that share a ReadWriteOnce claim share its node, and take turns with a ReadWriteOncePod one",
  async () => {
    const gangs = await Gangs.onOwnModel(cluster, "gb200:4");
    await Promise.all([
      boundClaim(gangs, "disk", "ReadWriteOnce"),
      boundClaim(gangs, "own", "ReadWriteOncePod"),
    ]);
    await gangs.run("a", { pod: mounting("disk") });
    await gangs.submit("b", { pod: mounting("disk") });
    await gangs.reaches("b", {
      message: /3 out of reach of the PersistentVolumeClaim disk, which is in use/,
    });
    await gangs.ns.delete(gpuJobs, "a");
    await gangs.reaches("b", { phase: "Running", attempt: 1 });

    await gangs.submit("c", { pod: mounting("own") });
    await gangs.submit("d", { pod: mounting("own") });
    await gangs.reaches("d", { reason: "VolumeInUse", attempt: 0 });
    await gangs.ns.delete(gpuJobs, "c");
    await gangs.reaches("d", { phase: "Running", attempt: 1 });
  },
);

testAlongside("jobs that share a ReadWriteOncePod claim preempt one victim between them", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:3");
  await boundClaim(gangs, "own", "ReadWriteOncePod");
  await Promise.all(["a", "b", "c"].map((name) => gangs.run(name, { annotations: SLOW_TO_STOP })));
  await Promise.all(
    ["x", "y", "z"].map((name) => gangs.submit(name, { priority: 10, pod: mounting("own") })),
  );
  await gangs.ns.eventually(async () => {
    const reasons = (await gangs.ns.list(gpuJobs)).map(({ status }) => status.reason);
    assert.equal(reasons.sort(), ["", "", "Preempted", "Preempting", "VolumeInUse", "VolumeInUse"]);
  });
});

testAlongside("nobody is preempted for a share of a ResourceQuota that is on its way back", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:4");
  await quota(gangs, { "requests.nvidia.com/gpu": 8 });
  await gangs.run("low");
  await gangs.run("first", { priority: 10, annotations: SLOW_TO_STOP });
  await gangs.ns.delete(gpuJobs, "first");
  await gangs.submit("second", { priority: 10 });
  await gangs.reaches("second", { reason: "ResourceQuota" });
  await gangs.finishTerminating("first-1-0");
  await gangs.reaches("second", { phase: "Running" });
  await gangs.reaches("low", { phase: "Running", attempt: 1 });
});

testAlongside("a job does not wait for what its pods can start without", async () => {
  const gangs = await Gangs.onOwnModel(cluster, "gb200:2");
  await boundClaim(gangs, "lustre", "ReadWriteOnce", { hostPath: { path: "/lustre" } });
  const volumes = [
    ...mounting("lustre").volumes,
    { name: "unused", configMap: { name: "absent" } },
    { name: "vault", csi: { driver: "secrets-store.csi.k8s.io" } },
  ];
  const container = {
    volumeMounts: [{ name: "vault", mountPath: "/vault" }],
    envFrom: [{ secretRef: { name: "synced" } }],
  };
  await gangs.run("train", { workers: 2, pod: { volumes }, container });
});

test.run();
