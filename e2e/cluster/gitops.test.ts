import { test } from "uvu";
import * as assert from "uvu/assert";
import { services } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { healthOf } from "../gitops/health.ts";
import { sharedCluster } from "../support/cluster.ts";

const cluster = await sharedCluster();
const [ns, pool] = await Promise.all([cluster.namespace(), cluster.nodes("h100:1")]);
const TRACKING = {
  labels: { "app.kubernetes.io/instance": "team-a", "kustomize.toolkit.fluxcd.io/name": "team-a" },
  annotations: { "argocd.argoproj.io/tracking-id": "team-a", "meta.helm.sh/release-name": "team-a" },
};

const job = (name, spec = {}, annotations = {}) => ({
  apiVersion: gpuJobs.apiVersion,
  kind: gpuJobs.kind,
  metadata: { name, ...TRACKING },
  spec: {
    ...spec,
    template: {
      metadata: { annotations },
      spec: { ...pool.scheduling, containers: [{ name: "main", image: "example.com/train:1" }] },
    },
  },
});
const JOBS = {
  Running: job("running"),
  Pending: job("pending", { workers: 2, gpusPerWorker: 8 }),
  Suspended: job("suspended", { suspend: true }),
  Succeeded: job("succeeded", {}, { "sandbox.tutti.dev/exit-code": "0" }),
  Failed: job("failed", { maxRestarts: 0 }, { "sandbox.tutti.dev/exit-code": "1" }),
};
const input = JSON.stringify({ apiVersion: "v1", kind: "List", items: Object.values(JOBS) });
const kubectl = (...args) => ns.kubectl.run([...args, "--filename=-"], { input });
const itemsOf = async (...args) => JSON.parse(await kubectl(...args, "--output=json")).items;
const pairs = (verdicts) => verdicts.map(({ argo, flux }) => `${argo}, ${flux}`);

test("an object that the operator has not seen yet is not healthy", async () => {
  const verdicts = await healthOf(await itemsOf("apply", "--server-side"));
  assert.equal(pairs(verdicts), Array(5).fill("Progressing, InProgress"));
});

test("Argo CD and Flux read every phase of a job", async () => {
  for (const [phase, { metadata }] of Object.entries(JOBS)) {
    const reached = ({ status }) => status.phase === phase && status.observedGeneration > 0;
    await ns.waitFor(gpuJobs, metadata.name, reached);
  }
  const live = await itemsOf("get");
  const verdicts = await healthOf(live);
  assert.equal(pairs(verdicts), [
    "Healthy, Current",
    "Progressing, InProgress",
    "Suspended, Current",
    "Healthy, Current",
    "Degraded, Failed",
  ]);
  assert.is(verdicts[1].argoMessage, live[1].status.message);
});

test("nothing drifts, and no child inherits a tracking label", async () => {
  assert.is(await kubectl("diff", "--server-side"), "");
  const children = [...(await ns.list(pods)), ...(await ns.list(services))];
  assert.ok(children.length >= 2);
  for (const { metadata } of children) assert.not.match(JSON.stringify(metadata), "team-a");
});

test("a change is not healthy until the operator has seen it", async () => {
  const changed = await ns.kubectl.run([
    "patch",
    "gj/running",
    "--type=merge",
    '-p={"spec":{"priority":1}}',
    "-o=json",
  ]);
  assert.equal(pairs(await healthOf([JSON.parse(changed)])), ["Progressing, InProgress"]);
});

test.run();
