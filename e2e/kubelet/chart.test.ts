// One installation's life, in order. Whatever is added to examples/ goes through it too.
import { test } from "uvu";
import * as assert from "uvu/assert";
import { isAgentLabel } from "../../core/gpu/labels.ts";
import { namespaces, secrets } from "../../crds/kubernetes/builtin.ts";
import { nodes } from "../../crds/kubernetes/node.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { logs } from "../../crds/schemas/log.ts";
import { readInventory } from "../../crds/schemas/node-inventory.ts";
import { peers } from "../../crds/schemas/peer.ts";
import { refusedRequests } from "../../sandbox/control-plane/audit.ts";
import { example, judge } from "../../sandbox/examples.ts";
import { httpGet } from "../../sandbox/process/probe.ts";
import { crdManifests } from "../../sandbox/tutti/manifests.ts";
import { equipNode } from "../agent/support/equip.ts";
import { gpuPod, OtherPlugin, whatAPodGets } from "../agent/support/other-plugin.ts";
import { NAMESPACE, render } from "../chart/helm.ts";
import { unexported } from "../chart/queries.ts";
import { Release, runningPods } from "../chart/release.ts";
import { etcdEntries, natsMessages, passwordOf } from "../chart/stored.ts";
import { healthOf } from "../gitops/health.ts";
import { loadGreeter } from "../peer/image.ts";
import { eventually, failureOf, until } from "../support/eventually.ts";
import { BUSYBOX_IMAGE, kubeletCluster } from "../support/kubelets.ts";

const cluster = await kubeletCluster();
const { kube, kubectl } = cluster;
const release = new Release(cluster);
const [team, machines, greeter] = await Promise.all([
  cluster.namespace(),
  Promise.all(cluster.nodes.map((node) => equipNode(node, "gb200"))),
  loadGreeter(cluster),
  release.loadImages(),
]);
// The first node's GPUs are in use before Tutti comes, through another plugin.
const [taken, free] = cluster.nodes;
const other = new OtherPlugin(
  taken,
  "nvidia-gpu.sock",
  machines[0].nvml.gpus.map((gpu) => gpu.uuid),
);
await other.start();
const gpusBecome = (node, gpus) =>
  team.eventually(async () =>
    assert.is((await kube.get(nodes, { name: node.name })).status.allocatable["nvidia.com/gpu"], gpus),
  );
await gpusBecome(taken, "4");
await team.create(runningPods, gpuPod("earlier", taken, "echo $OTHER_PLUGIN_DEVICES; sleep 3600"));
const earlier = await team.waitFor(
  runningPods,
  "earlier",
  ({ status }) => status.containerStatuses[0]?.ready,
);
await release.deploy("install");

const EXAMPLES = ["--filename=examples", "--recursive"];
const itemsOf = async (...args) => JSON.parse(await kubectl.run(["get", ...args, "--output=json"])).items;
const containersOf = (pods) => pods.map(({ status }) => status.containerStatuses[0]?.containerID);
const running = (name) => team.waitFor(gpuJobs, name, ({ status }) => status.phase === "Running");
const auditLength = async () => (await team.get(logs, "tutti-audit"))?.status.entries ?? 0;

function submit(name, spec = {}) {
  const pod = { containers: [{ name: "main", image: BUSYBOX_IMAGE }], terminationGracePeriodSeconds: 0 };
  return team.create(gpuJobs, { metadata: { name }, spec: { workers: 2, template: { spec: pod }, ...spec } });
}

/** What would change if a running job were touched. */
async function steadyState() {
  const { phase, attempt, placement } = (await team.get(gpuJobs, "steady")).status;
  const pods = await team.list(runningPods, "tutti.dev/job=steady");
  const ready = pods.map(({ status }) => status.containerStatuses[0].ready);
  return { phase, attempt, placement, ready, containers: containersOf(pods) };
}
let steady = {};

async function assertHealthy() {
  await eventually(async () => {
    const { code, stdout, stderr } = await cluster.cli(["doctor"]);
    assert.is(code, 0, stdout + stderr);
    assert.not.match(stdout, "warning", stdout);
  });
}

/** Signals the leader while it is starting a gang, and returns how long the cluster then had none. */
async function interruptAdmission(signal, job) {
  const before = await until("a leader", () => release.leader());
  const leader = (await release.pods("operator")).find(({ metadata }) => before.startsWith(metadata.name));
  const send = await release.signaller(leader);
  await eventually(() => submit(job));
  await team.waitFor(gpuJobs, job, ({ status }) => status.placement);
  await send(signal);
  const sent = performance.now();
  await until("another leader", async () => ![before, undefined].includes(await release.leader()));
  const gapMs = performance.now() - sent;

  assert.is((await running(job)).status.attempt, 1);
  assert.is((await team.list(runningPods, `tutti.dev/job=${job}`)).length, 2);
  assert.equal(await steadyState(), steady);
  // A leader that was told to stop still drains, and counts as ready, so wait for the container that follows it.
  await eventually(async () => {
    const pods = await release.pods("operator");
    assert.not.ok(containersOf(pods).includes(containersOf([leader])[0]), "the old leader is still there");
    return pods.every(({ status }) => status.containerStatuses[0].ready);
  });
  return gapMs;
}

/** The kubelet has only ever listened to the other plugin on its node, and does to Tutti's on the next. */
async function assertOtherPluginUndisturbed() {
  const stateOn = async ({ name }) =>
    readInventory((await kube.get(nodes, { name })).metadata.annotations).devicePlugin.state;
  assert.equal([await stateOn(taken), await stateOn(free)], ["Yielded", "Serving"]);
  assert.equal(other.watches, { open: 1, ever: 1 });
  const { metadata } = (await release.pods("agent")).find(({ spec }) => spec.nodeName === taken.name);
  assert.not.match(await release.kubectl.run(["logs", metadata.name]), "Registered");
}

test("helm install with default values disturbs no running pod, and another plugin's pods still get devices", async () => {
  await assertOtherPluginUndisturbed();
  assert.equal((await team.get(runningPods, "earlier")).status, earlier.status);
  const held = await team.kubectl.run(["logs", "earlier"]);
  const given = await whatAPodGets(team, taken);
  for (const devices of [held.trim(), given.OTHER_PLUGIN_DEVICES])
    assert.ok(other.ids.includes(devices), devices);
  assert.is.not(given.OTHER_PLUGIN_DEVICES, held.trim());
  await team.kubectl.run(["delete", "pod", "earlier"]);
  await Promise.all([gpusBecome(taken, "4"), gpusBecome(free, "4")]);
});

test("once helm install --wait returns, a job is accepted and runs, and the doctor finds nothing", async () => {
  await submit("steady");
  await running("steady");
  steady = await steadyState();
  assert.equal(steady.ready, [true, true]);
  await assertHealthy();
});

test("every pod but the agent's meets the restricted Pod Security Standard", async () => {
  const label = [
    "label",
    "namespace",
    NAMESPACE,
    "pod-security.kubernetes.io/enforce=restricted",
    "--dry-run=server",
  ];
  const { stderr } = await kubectl.tryRun(label);
  assert.match(stderr, /tutti-agent-\w+ \(and 1 other pod\)/);
  assert.not.match(stderr, /tutti-(operator|nats|etcd)/);
});

test("NATS and etcd refuse a client without their password", async () => {
  await team.eventually(async () => (await auditLength()) > 0);
  assert.match(await failureOf(natsMessages(release)), /Authorization Violation/i);
  assert.match(await failureOf(etcdEntries(release)), /user name is empty/);
});

test("a Peer's template runs, connects with what its pod is given, and goes with the Peer", async () => {
  await team.create(peers, { metadata: { name: "greeter" }, spec: { template: greeter } });
  await team.waitFor(peers, "greeter", ({ status }) => status.phase === "Online");
  const answer = await eventually(async () => {
    const { code, stdout, stderr } = await cluster.cli([
      "peer",
      "call",
      "greeter",
      "whoAmI",
      "-n",
      team.name,
    ]);
    assert.is(code, 0, stderr);
    return stdout;
  });
  assert.is(answer, `"system:serviceaccount:${team.name}:greeter"\n`);
  await team.delete(peers, "greeter");
  await eventually(async () => assert.equal(await team.list(runningPods, "tutti.dev/peer=greeter"), []));
});

test("an agent may change only Tutti's labels and annotations, and only on its own Node", async () => {
  const [own, other] = await release.pods("agent");
  const bound = ["--bound-object-kind=Pod", `--bound-object-name=${own.metadata.name}`];
  const token = (await release.kubectl.run(["create", "token", "tutti-agent", ...bound])).trim();
  const patch = (pod, change) =>
    kubectl.run([
      "patch",
      "node",
      pod.spec.nodeName,
      `--token=${token}`,
      "--dry-run=server",
      "--type=merge",
      "-p",
      JSON.stringify(change),
    ]);
  const labels = { "tutti.dev/gpu.model": null, "weka.tutti.dev/new": "ready" };
  const allowed = { metadata: { labels, annotations: { "tutti.dev/inventory": "{}" } } };
  assert.match(await patch(own, allowed), "patched");
  const refused = [
    [other, allowed, "the Node that it runs on"],
    [own, { metadata: { labels: { "tutti.dev/block": "mine" } } }, "its own labels"],
    [own, { metadata: { labels: { "kubernetes.io/os": null } } }, "its own labels"],
    [own, { metadata: { annotations: { note: "" } } }, "its own annotations"],
    [own, { metadata: { finalizers: ["example.com/hold"] } }, "only labels and annotations"],
    [own, { spec: { unschedulable: true } }, "only labels and annotations"],
  ];
  for (const [pod, change, why] of refused) assert.match(await failureOf(patch(pod, change)), why);
});

test("Kubernetes' own view, edit and admin roles include Tutti's", async () => {
  const actions = [
    "get logs/entries",
    "create gpujobs",
    "create leases/holders",
    "delete leases/holders",
    "patch gpujobs/status",
  ];
  for (const [role, count] of Object.entries({ view: 1, edit: 3, admin: 4 })) {
    await team.kubectl.run(["create", "rolebinding", role, `--clusterrole=${role}`, `--user=${role}`]);
    const may = async (action) => {
      const [verb, resource, subresource = ""] = action.split(/[ /]/);
      const question = [verb, `${resource}.tutti.dev`, `--subresource=${subresource}`, `--as=${role}`];
      return (await team.kubectl.tryRun(["auth", "can-i", ...question])).code === 0;
    };
    await eventually(async () =>
      assert.equal(
        await Promise.all(actions.map(may)),
        actions.map((_, index) => index < count),
        role,
      ),
    );
  }
});

test("a leader that is killed in mid-admission is replaced within 20 s", async () => {
  const gapMs = await interruptAdmission("KILL", "killed");
  assert.ok(gapMs < 20_000, `it took ${gapMs} ms`);
});

test("a leader that is told to stop is replaced within 3 s", async () => {
  const gapMs = await interruptAdmission("TERM", "stopped");
  assert.ok(gapMs < 3000, `it took ${gapMs} ms`);
});

test("the examples apply, do not drift, and have a health in Argo CD and Flux", async () => {
  await eventually(() => kubectl.run(["apply", "--server-side", ...EXAMPLES]));
  await eventually(async () => {
    const objects = await itemsOf(...EXAMPLES);
    for (const object of objects) {
      // Two nodes are too few for the examples' pods, and their images are made up.
      if (object.spec?.template) assert.is(object.status.observedGeneration, object.metadata.generation);
      else assert.is(judge(example.parse(object)).outcome, "reached", JSON.stringify(object));
    }
  });
  assert.is(await kubectl.run(["diff", "--server-side", ...EXAMPLES]), "");

  const objects = await itemsOf("tutti", "--all-namespaces");
  const readings = {
    Ready: "Healthy Current",
    Reconciling: "Progressing InProgress",
    Stalled: "Degraded Failed",
  };
  for (const [index, { argo, flux }] of (await healthOf(objects)).entries()) {
    const { kind, status } = objects[index];
    const state = status.conditions.find((each) => each.status === "True" && each.type in readings)?.type;
    assert.is(`${argo.replace("Suspended", "Healthy")} ${flux}`, readings[state ?? "Reconciling"], kind);
  }
});

test("every example of a GpuJob tolerates the taint of GKE's Arm nodes", async () => {
  const jobs = (await itemsOf(...EXAMPLES)).filter(({ kind }) => kind === "GpuJob");
  assert.ok(jobs.length > 0);
  for (const { metadata, spec } of jobs) {
    const expected = [{ key: "kubernetes.io/arch", value: "arm64", effect: "NoSchedule" }];
    assert.equal(spec.template.spec.tolerations, expected, metadata.name);
  }
});

test("every kind has an example", async () => {
  const shown = new Set((await itemsOf("tutti", "--all-namespaces")).map(({ kind }) => kind));
  for (const { spec } of crdManifests())
    assert.ok(shown.has(spec.names.kind), `examples/ has no ${spec.names.kind}`);
});

test("every metric and label that the alerts and the dashboard name is exported", async () => {
  const [operators, agents] = await Promise.all([release.pods("operator"), release.pods("agent")]);
  const targets = [
    ...operators.map(({ status }) => `${status.podIP}:8080`),
    `${agents[0].status.podIP}:9410`,
  ];
  // Some appear only once the new leader has mirrored the examples' state.
  await eventually(async () => {
    const scrapes = await Promise.all(targets.map((target) => httpGet(`http://${target}/metrics`)));
    assert.equal(unexported(scrapes.join("\n")), []);
  });
});

test("helm upgrade replaces the operator and the agents, and disturbs nothing else", async () => {
  const components = ["operator", "agent", "nats", "etcd"];
  const snapshot = () => Promise.all(components.map(async (each) => containersOf(await release.pods(each))));
  const before = await snapshot();
  const config = { leaderElection: { leaseSeconds: 6 }, service: { drainSeconds: 2 } };
  await release.deploy("upgrade", { config, agent: { ignoreXids: [109] } });
  await eventually(async () => {
    const kept = (await snapshot()).map(
      (ids, index) => ids.filter((id) => before[index].includes(id)).length,
    );
    assert.equal(kept, [0, 0, 1, 1]);
  });
  await eventually(assertOtherPluginUndisturbed);
  await eventually(() => submit("upgraded", { suspend: true }));
  await team.waitFor(gpuJobs, "upgraded", ({ status }) => status.phase === "Suspended");
  assert.equal(await steadyState(), steady);
});

test("nothing of the chart drifts", async () => {
  const input = await release.helm(["get", "manifest", "tutti"]);
  const { code, stdout, stderr } = await release.kubectl.tryRun(
    ["diff", "--server-side", "--force-conflicts", "--filename=-"],
    {
      input,
    },
  );
  assert.is(code, 0, stdout + stderr);
});

// An uninstalled operator has no right to release its lease, so the next install waits that out.
const QUICK_TO_REPLACE = { leaderElection: { leaseSeconds: 6 }, service: { drainSeconds: 0 } };
let kept = {};
let refusedWhileStopping = [];
async function everything() {
  const objects = [
    ...(await itemsOf("tutti", "--all-namespaces")),
    ...(await kube.list(secrets, { namespace: NAMESPACE })),
  ];
  return {
    objects: objects
      .filter(({ metadata }) => !metadata.name.startsWith("sh.helm."))
      .map(({ metadata, spec, data }) => ({ name: metadata.name, uid: metadata.uid, spec, data })),
    messages: await natsMessages(release, await passwordOf(release, "nats")),
    entries: await etcdEntries(release, await passwordOf(release, "etcd")),
  };
}

test("RBAC has refused nothing; helm uninstall leaves no dead webhook, and namespaces still finish deleting", async () => {
  kept = await everything();
  const doomed = await cluster.namespace();
  await doomed.create(logs, { metadata: { name: "notes" } });
  await doomed.waitFor(logs, "notes", ({ status }) => status.observedGeneration === 1);
  assert.equal(await refusedRequests(cluster.dir), []);
  await release.helm(["uninstall", "tutti", "--wait", "--cascade=foreground"]);
  // Parts of the release may still be on their way out.
  await eventually(async () => {
    const { code, stdout, stderr } = await cluster.cli(["doctor"]);
    const expected = /^ok +CRDs.*\nproblem +Operator +there is none.*\n +fix: install.*\nproblem +Webhooks/m;
    assert.match(stdout, expected, stdout + stderr);
    assert.is(code, 1);
    assert.equal(await release.pods("operator"), []);
  });
  // Helm removes the operator's rights while it is still stopping.
  refusedWhileStopping = await refusedRequests(cluster.dir);
  const hooks =
    "validatingwebhookconfigurations,mutatingwebhookconfigurations,apiservices,validatingadmissionpolicies";
  assert.not.match(await kubectl.run(["get", hooks, "--output=name"]), /\/tutti|gateway\.tutti/);
  await kube.delete(namespaces, { name: doomed.name });
  await until("the namespace to go", async () => !(await kube.get(namespaces, { name: doomed.name })));
  assert.equal(await steadyState(), steady);
});

test("a reinstall finds every object and every stored byte, and the audit log goes on", async () => {
  await release.deploy("install", { config: QUICK_TO_REPLACE });
  const found = await eventually(everything);
  assert.ok(kept.messages.size > 0 && kept.entries.length > 0);
  for (const object of kept.objects)
    assert.equal(
      found.objects.find(({ uid }) => uid === object.uid),
      object,
    );
  for (const [id, bytes] of kept.messages) assert.is(found.messages.get(id), bytes, id);
  // What is on an etcd lease is meant to expire.
  for (const entry of kept.entries.filter(({ leaseId }) => !leaseId)) {
    const now = found.entries.find(({ key }) => key === entry.key);
    if (!(now?.modRevision > entry.modRevision)) assert.equal(now, entry);
  }
  const length = await auditLength();
  await team.patch(gpuJobs, "upgraded", { spec: { suspend: false } });
  await kubectl.run(["delete", "--wait=false", ...EXAMPLES]);
  await running("upgraded");
  await team.eventually(async () => (await auditLength()) > length);
  assert.equal(await refusedRequests(cluster.dir), refusedWhileStopping);
  assert.equal(await steadyState(), steady);
});

test("NATS and etcd do not change size in place, and a new install of three of each keeps a Log on all", async () => {
  const three = {
    nats: { replicas: 3 },
    etcd: { replicas: 3 },
    agent: { enabled: false },
    operator: { replicas: 1 },
    config: QUICK_TO_REPLACE,
  };
  for (const object of (await render(three)).filter(({ kind }) => kind === "StatefulSet")) {
    const apply = ["apply", "--server-side", "--force-conflicts", "--dry-run=server", "--filename=-"];
    assert.match(
      await failureOf(kubectl.run(apply, { input: JSON.stringify(object) })),
      /immutable|Forbidden/,
    );
  }
  await release.helm(["uninstall", "tutti"]);
  await release.deploy("install", three);
  await eventually(() => team.create(logs, { metadata: { name: "copied" }, spec: { replicas: 3 } }));
  await team.kubectl.run(["wait", "tlog/copied", "--for=condition=Ready", "--timeout=60s"]);
  await assertHealthy();
});

test("removing it for good leaves nothing", async () => {
  await release.helm(["uninstall", "tutti"]);
  await kubectl.run(["delete", "--ignore-not-found", "--wait=false", ...EXAMPLES]);
  await kubectl.run(["delete", "--filename=crds"]);
  // The last of three etcd members would spend 15 s looking for a successor.
  await release.kubectl.run(["delete", "pods", "--all", "--grace-period=1", "--wait=false"]);
  await kubectl.run(["delete", "namespace", NAMESPACE, team.name]);
  other.stop();
  await Promise.all(machines.map((machine) => machine.remove()));
  for (const { metadata } of await kube.list(nodes)) {
    const labels = Object.fromEntries(
      Object.keys(metadata.labels)
        .filter(isAgentLabel)
        .map((key) => [key, null]),
    );
    await kube.patch(nodes, metadata, { metadata: { labels, annotations: { "tutti.dev/inventory": null } } });
  }
  assert.not.match(
    await kubectl.run(["get", "crds,clusterroles,clusterrolebindings", "--output=name"]),
    "tutti",
  );
});

test.run();
