import { test } from "uvu";
import * as assert from "uvu/assert";
import { PROFILES } from "../../../core/gpu/profiles.ts";
import { simulatedInventory } from "../../../core/gpu/simulated.ts";
import { judgeNodes } from "./agents.ts";
import { judgeDefinition } from "./definitions.ts";
import { judgeBackend } from "./gateway.ts";
import { podStates } from "./resources.ts";
import { judgeRefusal } from "./webhooks.ts";
import { judgeWorkload } from "./workloads.ts";

const said = ({ level, message, fix }) => `${level} | ${message} | ${fix}`;

const spec = (fields, name = "v1") => {
  const properties = Object.fromEntries(fields.map((field) => [field, {}]));
  const openAPIV3Schema = { properties: { spec: { properties: { mounts: { items: { properties } } } } } };
  return { versions: [{ name, served: true, schema: { openAPIV3Schema } }] };
};

test("a CRD is compared by its fields", () => {
  const judge = (actual) =>
    judgeDefinition(spec(["a", "b"]), actual && { metadata: {}, spec: actual, status: {} });
  assert.is(judge(spec(["b", "a"])), undefined);
  assert.match(said(judge(undefined)), /^problem \| not installed \| run `helm upgrade`/);
  assert.match(said(judge(spec(["a"]))), "problem | older than this CLI: it lacks spec.mounts.b |");
  assert.match(said(judge(spec(["a", "b", "c"]))), "warning | newer than this CLI: it has spec.mounts.c |");
  assert.match(said(judge(spec(["a", "b"], "v2"))), "does not serve v1");
});

const pod = (name, status) =>
  podStates.schema.parse({
    metadata: { name, uid: name, resourceVersion: "1", creationTimestamp: "" },
    status,
  });
const waiting = (reason, message, lastState) => ({
  containerStatuses: [{ image: "tutti:1", state: { waiting: { reason, message } }, lastState }],
});
const unscheduled = (message) => ({ conditions: [{ type: "PodScheduled", status: "False", message }] });
const workload = (component, desired) => ({ namespace: "system", component, desired });

test("each reason for a pod not to be ready has its own fix", () => {
  const cases = [
    [{ conditions: [{ type: "Ready", status: "True" }] }, "ok | 1 of 1 pods are ready"],
    [waiting("ImagePullBackOff"), "cannot get the image tutti:1 | build it"],
    [waiting("CreateContainerConfigError", 'secret "tutti-nats" not found'), "mend the operator first"],
    [
      waiting("CrashLoopBackOff", "", { terminated: { reason: "OOMKilled" } }),
      "raise nats.resources.limits.memory",
    ],
    [
      waiting("CrashLoopBackOff", "", { terminated: { reason: "Error" } }),
      "kubectl -n system logs --previous p",
    ],
    [unscheduled("pod has unbound immediate PersistentVolumeClaims"), "nats.storage.className"],
    [unscheduled("Insufficient memory"), "make room"],
    [{}, "kubectl -n system describe pod p"],
  ];
  for (const [status, expected] of cases) {
    assert.match(
      judgeWorkload(workload("nats", 1), [pod("p", status)])
        .map(said)
        .join(),
      expected,
    );
  }
});

test("agents that Pod Security keeps out, or that select no node, are explained", () => {
  const [refused] = judgeWorkload(workload("agent", 2), [], 'violates PodSecurity "baseline:latest"');
  assert.match(said(refused), /^problem \| 0 of 2 pods exist: violates.*system pod-security.*=privileged$/);
  assert.match(said(judgeWorkload(workload("agent", 0), [])[0]), "agent.nodeSelector");
});

test("a webhook's failure is told apart by its cause", () => {
  const fixFor = (cause) =>
    judgeRefusal(`failed calling webhook "gpujobs.tutti.dev": ${cause}`, "system").fix;
  assert.match(
    fixFor("tls: failed to verify certificate: x509: certificate signed by unknown authority"),
    "caBundle",
  );
  assert.match(fixFor('no endpoints available for service "tutti"'), "no operator replica is ready");
  assert.match(fixFor("context deadline exceeded"), "port 9443");
  assert.is(judgeRefusal("gpujobs.tutti.dev is forbidden", "system"), undefined);
});

test("a backend's fix depends on whose it is", () => {
  const down = (message) => ({ ok: false, message });
  assert.match(judgeBackend("nats", down("Authorization Violation"), true).fix, "restart the StatefulSet");
  assert.match(judgeBackend("etcd", down("invalid user ID or password"), true).fix, "restore the Secret");
  assert.match(judgeBackend("etcd", down("invalid user ID or password"), false).fix, "etcd.external");
  assert.is(judgeBackend("nats", undefined, false).level, "ok");
});

function node(name, changes = {}) {
  const inventory = { ...simulatedInventory(PROFILES.h100, { name, filesystems: [] }), ...changes };
  return { metadata: { name, annotations: { "tutti.dev/inventory": JSON.stringify(inventory) } } };
}

test("a thousand nodes with a second device plugin take one line", () => {
  const fleet = Array.from({ length: 1000 }, (_, index) =>
    node(`n${index}`, { gpus: [], rivalPlugins: ["nvidia-gpu.sock"] }),
  );
  const findings = judgeNodes(fleet);
  assert.is(findings.length, 1);
  assert.match(
    said(findings[0]),
    /^problem \| n0, n1, n2 and 997 more: a second .*nvidia-gpu\.sock.*agent\.devicePlugin=false/,
  );
});

test("an agent that yields is no fault, but one that cannot give containers a GPU is", () => {
  const judged = (changes) => said(judgeNodes([node("gpu", changes)])[0]);
  assert.match(judged({ devicePlugin: { state: "Yielded" } }), /^ok/);
  assert.match(
    judged({ devicePlugin: { state: "Unable", message: "set enable_cdi" } }),
    /^problem.*set enable_cdi/,
  );
  assert.match(
    judged({ driver: { pausedBy: "label=paused-for-mig-change" } }),
    /^warning.*paused-for-mig-change/,
  );
});

test("a node with no driver is no fault, but one whose driver fails is", () => {
  const plainNode = node("cpu", { gpus: [], driver: { error: "cannot load libnvidia-ml.so.1" } });
  assert.equal(
    judgeNodes([node("gpu"), plainNode, { metadata: { name: "bare" } }]).map(({ level }) => level),
    ["ok"],
  );
  assert.match(said(judgeNodes([plainNode])[0]), "warning | no agent reports a GPU");
  assert.match(
    said(judgeNodes([node("gpu", { driver: { error: "timed out" } })])[0]),
    "gpu: the driver fails: timed out",
  );
  assert.match(said(judgeNodes([node("gpu", { version: 99 })])[0]), "format 99");
});

test.run();
