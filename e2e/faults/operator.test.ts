import { once } from "node:events";
import { appendFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { stringify } from "yaml";
import { z } from "zod";
import { resource, services } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { gpuJobs, RANK_LABEL } from "../../crds/schemas/gpujob.ts";
import { validatingWebhooks } from "../../operator/certificates/self-issued.ts";
import { startEtcd } from "../../sandbox/etcd.ts";
import { startNats } from "../../sandbox/nats.ts";
import { OPERATOR_ACCOUNT } from "../../sandbox/tutti/manifests.ts";
import { ownSandbox } from "../support/cluster.ts";
import { eventually, failureOf, until } from "../support/eventually.ts";
import { Gangs, IMAGE } from "../support/gangs.ts";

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

/** Makes the API server fail to create the pods of one rank, until the result is called. */
async function obstructRank({ ns }, rank) {
  const hangsUp = createServer((socket) => socket.destroy()).listen(0, "127.0.0.1");
  await once(hangsUp, "listening");
  const labels = { [RANK_LABEL]: String(rank) };
  const webhook = {
    name: "obstacle.tutti.dev",
    admissionReviewVersions: ["v1"],
    sideEffects: "None",
    clientConfig: { url: `https://127.0.0.1:${hangsUp.address().port}` },
    objectSelector: { matchLabels: labels },
    rules: [{ apiGroups: [""], apiVersions: ["v1"], operations: ["CREATE"], resources: ["pods"] }],
  };
  const metadata = { name: "obstacle" };
  await sandbox.kube.create(validatingWebhooks, { metadata, webhooks: [webhook] });
  const probe = {
    metadata: { name: "probe", namespace: ns.name, labels },
    spec: { containers: [{ name: "a", image: IMAGE }] },
  };
  await eventually(async () =>
    (await failureOf(sandbox.kube.create(pods, probe, { dryRun: "All" }))).includes(webhook.name),
  );
  return async () => {
    await sandbox.kube.delete(validatingWebhooks, metadata);
    hangsUp.unref();
  };
}

/** Takes a rule's verbs from one of the operator's roles, until the result is called. */
async function withhold(kind, plural, verb) {
  const plurals = `${kind.toLowerCase()}s`;
  const roles = resource(
    { apiVersion: "rbac.authorization.k8s.io/v1", kind, plural: plurals, namespaced: kind === "Role" },
    { rules: z.array(z.any()) },
  );
  const { rules } = await sandbox.kube.get(roles, OPERATOR_ACCOUNT);
  const fewer = rules.flatMap((rule) => {
    const verbs = rule.verbs.filter((each) => each !== verb || !rule.resources?.includes(plural));
    return verbs.length > 0 ? [{ ...rule, verbs }] : [];
  });
  await sandbox.kube.patch(roles, OPERATOR_ACCOUNT, { rules: fewer });
  const { namespace, name } = OPERATOR_ACCOUNT;
  const question = [
    "auth",
    "can-i",
    verb,
    plural,
    `--namespace=${namespace}`,
    `--as=system:serviceaccount:${namespace}:${name}`,
  ];
  await eventually(async () => (await sandbox.kubectl.tryRun(question)).stdout.startsWith("no"));
  return () => sandbox.kube.patch(roles, OPERATOR_ACCOUNT, { rules });
}

test("a leader killed between the placement and the last pod leaves one pod a rank, and no GPU promised twice", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:4");
  const clearTheWay = await obstructRank(gangs, 11);
  await gangs.submit("large", { workers: 12, gpusPerWorker: 1 });
  await eventually(async () => (await gangs.pods("large")).length === 11);
  const victim = await leader();
  await victim.server.kill();
  await clearTheWay();

  await gangs.submit("rival", { workers: 2 });
  await Promise.all([gangs.reaches("large", { phase: "Running", attempt: 1 }), victim.server.start()]);
  await gangs.reaches("rival", { reason: "Resources", attempt: 0 });
  await assertWhole(gangs);
  assert.ok(await gangs.ns.get(services, "large"));
});

test("a leader that was paused past its lease does no harm when it wakes", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:2");
  const sleeper = await leader();
  sleeper.server.pause();
  await gangs.run("first", { workers: 2 });
  await gangs.submit("second", { workers: 2 });
  await gangs.reaches("second", { reason: /./ });
  sleeper.server.resume();
  await eventually(() => sleeper.server.tail(200).includes("no longer leading"));
  assert.not(await leads(sleeper));
  await gangs.reaches("first", { phase: "Running", attempt: 1 });
  await assertWhole(gangs);
});

test("a gang waits out the operator's lack of rights, and gets its Service even after its pods have started", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:1");
  const restore = await withhold("ClusterRole", "services", "create");
  await gangs.submit("train");
  await gangs.ns.waitFor(gpuJobs, "train", ({ status }) =>
    status.conditions.some(({ reason, message }) => reason === "Retrying" && /cannot create/.test(message)),
  );
  await gangs.ns.waitFor(pods, "train-1-0", ({ status }) => status.phase === "Running");
  await restore();
  await gangs.reaches("train", { phase: "Running", attempt: 1 });
  assert.ok(await gangs.ns.get(services, "train"));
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

test("on SIGTERM the leader hands over and exits; started without its rights, it says so and waits for them", async () => {
  const leaving = await leader();
  const { dir } = sandbox;
  const [nats, etcd] = await Promise.all([startNats({ dir }), startEtcd({ dir }), leaving.server.stop()]);
  assert.match(leaving.server.tail(200), /no longer leading.*"stopped"/s);
  assert.is.not(await leader(), leaving);

  // With Logs on, it cannot serve without its signing key.
  const backends = { nats: { servers: nats.urls }, etcd: { urls: etcd.urls } };
  appendFileSync(join(dir, `${leaving.server.name}.yaml`), stringify(backends));
  const restore = await withhold("Role", "secrets", "get");
  const says = async () => (await fetch(`${leaving.probeUrl}/readyz`)).text();
  const complains = async () =>
    assert.match(await says(), /cannot get the signing key: .*forbidden.*lacks a role/);
  await Promise.all([leaving.server.start(), eventually(complains).finally(restore)]);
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

test("a job that a broken webhook lets make no pod gives its GPUs back, and says why", async () => {
  const gangs = await Gangs.on(sandbox, "gb200:1");
  const clear = await obstructRank(gangs, 0);
  await gangs.submit("train");
  const { status } = await gangs.ns.waitFor(gpuJobs, "train", (job) => job.status.refusal);
  assert.equal([status.reason, status.placement], ["Refused", undefined]);
  assert.match(status.message, "obstacle.tutti.dev");
  await clear();
  await gangs.reaches("train", { phase: "Running", attempt: 2, restarts: 0 });
});

test.run();
