import { test } from "uvu";
import * as assert from "uvu/assert";
import { resource } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually, until } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";

const sandbox = await ownSandbox({
  replicas: 2,
  backends: 0,
  settings: { leaderElection: { leaseSeconds: 4 } },
});
const { operators } = sandbox.tutti;

const metrics = async ({ probeUrl }) =>
  (await fetch(`${probeUrl}/metrics`, { signal: AbortSignal.timeout(2000) })).text();
const leads = async (operator) => /^tutti_leader 1$/m.test(await metrics(operator).catch(() => ""));
const leader = () =>
  until("a leader", async () =>
    (await Promise.all(operators.map(leads))).map((yes, index) => yes && operators[index]).find(Boolean),
  );

/** Each running job has one pod a rank, where its placement says, and no node is promised more than it has. */
async function assertWhole(gangs) {
  const promised = new Map();
  for (const { metadata, spec, status } of await gangs.ns.list(gpuJobs)) {
    const nodes = status.placement?.nodes ?? [];
    assert.equal(
      (await gangs.pods(metadata.name)).map((pod) => pod.spec.nodeName),
      nodes,
    );
    for (const node of nodes) promised.set(node, (promised.get(node) ?? 0) + spec.gpusPerWorker);
  }
  assert.ok(Math.max(...promised.values()) <= 4);
}

test("a leader killed between the placement and the last pod leaves one pod a rank, and no GPU promised twice", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:72");
  const victim = await leader();
  const stop = new AbortController();
  const query = { watch: true };
  const firstPod = await sandbox.kube.transport.stream({
    method: "GET",
    path: `/api/v1/namespaces/${gangs.ns.name}/pods`,
    query,
    signal: stop.signal,
  });
  const killed = firstPod[Symbol.asyncIterator]()
    .next()
    .then(() => victim.server.kill());
  await gangs.submit("large", { workers: 256, gpusPerWorker: 1 });
  await killed;
  stop.abort();
  const made = (await gangs.pods("large")).length;
  assert.ok(made > 0 && made < 256, `${made} pods existed when the leader died`);

  await gangs.submit("rival", { workers: 9 });
  await gangs.reaches("large", { phase: "Running", attempt: 1 });
  await gangs.reaches("rival", { reason: "Resources", attempt: 0 });
  await assertWhole(gangs);
  await victim.server.start();
});

test("a leader that was paused past its lease does no harm when it wakes", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:2");
  const sleeper = await leader();
  sleeper.server.pause();
  await gangs.run("first", { workers: 2 });
  await gangs.submit("second", { workers: 2 });
  await gangs.reaches("second", { reason: /./ });
  sleeper.server.resume();
  await eventually(() => sleeper.server.tail().includes("no longer leading"));
  assert.not(await leads(sleeper));
  await gangs.reaches("first", { phase: "Running", attempt: 1 });
  await assertWhole(gangs);
});

test("on SIGTERM the leader releases its lease and exits", async () => {
  const leaving = await leader();
  await leaving.server.stop();
  assert.match(leaving.server.tail(), /no longer leading.*"stopped"/s);
  assert.is.not(await leader(), leaving);
  await leaving.server.start();
});

test("the API server restarts under the operator: running jobs stay, new ones start, no process exits", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:3");
  await gangs.run("before", { workers: 2 });
  const uids = async () => (await gangs.pods("before")).map(({ metadata }) => metadata.uid);
  const [podsBefore, pids] = [await uids(), operators.map(({ server }) => server.pid)];
  await sandbox.controlPlane.apiServer.kill();
  await eventually(async () => /^tutti_cache_healthy\{kind="Pod"\} 0$/m.test(await metrics(operators[0])));
  await sandbox.controlPlane.apiServer.start();

  await eventually(() => gangs.submit("after"));
  await gangs.reaches("after", { phase: "Running" });
  assert.equal([await uids(), operators.map(({ server }) => server.pid)], [podsBefore, pids]);
  await assertWhole(gangs);
});

test("a job that got past admission with a bad template stalls alone", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:1");
  await sandbox.kubectl.run(["delete", "validatingwebhookconfigurations", "--all"]);
  await eventually(() => gangs.submit("bad", { container: { resources: { requests: { memory: "4GB" } } } }));
  await gangs.submit("worse", { container: { env: "none" } });
  await gangs.run("good");
  const { conditions } = await gangs.reaches("bad", {
    reason: "InvalidSpec",
    message: /containers\[0\]\.resources\.requests\[memory\]: "4GB" is not a quantity/,
  });
  assert.is(conditions.find(({ type }) => type === "Stalled").status, "True");
  await gangs.reaches("worse", { reason: "InvalidSpec", message: /containers\[0\]\.env/ });
});

test("where NVIDIA's ComputeDomain exists, a job that spans nodes of a domain gets one", async () => {
  const group = "resource.nvidia.com";
  const schema = { openAPIV3Schema: { type: "object", "x-kubernetes-preserve-unknown-fields": true } };
  await sandbox.kubectl.apply({
    apiVersion: "apiextensions.k8s.io/v1",
    kind: "CustomResourceDefinition",
    metadata: { name: `computedomains.${group}` },
    spec: {
      group,
      scope: "Namespaced",
      names: { kind: "ComputeDomain", plural: "computedomains" },
      versions: [{ name: "v1beta1", served: true, storage: true, schema }],
    },
  });
  const domains = resource(
    { apiVersion: `${group}/v1beta1`, kind: "ComputeDomain", plural: "computedomains", namespaced: true },
    {},
  );
  const gangs = await Gangs.on(sandbox, "gb200:3");
  await gangs.run("alone");
  // The operator remembers for a few seconds that there was no such kind.
  let tries = 0;
  const [domain] = await eventually(async () => {
    await gangs.ns.delete(gpuJobs, `wide-${tries}`);
    await gangs.submit(`wide-${++tries}`, { workers: 2 });
    await gangs.ns.waitFor(pods, `wide-${tries}-1-0`, () => true);
    const found = await gangs.ns.list(domains);
    return found.length > 0 && found;
  });
  assert.is(domain.metadata.ownerReferences[0].name, `wide-${tries}`);
  const claim = await gangs.ns.kubectl.run([
    "get",
    `pod/wide-${tries}-1-0`,
    "--output=jsonpath={.spec.resourceClaims[0].resourceClaimTemplateName}",
  ]);
  assert.is(claim, domain.metadata.name);
});

test.run();
