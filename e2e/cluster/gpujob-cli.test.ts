import { test } from "uvu";
import * as assert from "uvu/assert";
import { stringify } from "yaml";
import { connect } from "../../client/sdk/index.ts";
import { gpuJobs } from "../../crds/schemas/gpujob.ts";
import { gpuQueues } from "../../crds/schemas/gpuqueue.ts";
import { NODE_LABELS } from "../../crds/schemas/node-inventory.ts";
import { sharedCluster } from "../support/cluster.ts";
import { failureOf } from "../support/eventually.ts";
import { Gangs } from "../support/gangs.ts";
import { uniqueName } from "../support/names.ts";

const cluster = await sharedCluster();
// An explanation covers every domain of a model, and other files have nodes here too.
const model = uniqueName("GB200");
const ours = await Gangs.on(cluster, "gb200:4", { rackSize: 2, labels: { [NODE_LABELS.model]: model } });
const theirs = new Gangs(await cluster.namespace(), ours.pool);
const queue = ours.ns.name;
await cluster.kube.create(gpuQueues, {
  metadata: { name: queue },
  spec: {
    namespaces: [ours.ns.name, theirs.ns.name],
    preemption: "Queue",
    quotas: [{ model, max: 64 }],
  },
});
// A tenant, who can see neither nodes nor the other namespace.
const tenant = await ours.ns.serviceAccount([
  { resources: ["gpujobs"], verbs: ["get", "list", "create", "patch"] },
  { apiGroups: [""], resources: ["pods"], verbs: ["list"] },
]);
const { TUTTI_GATEWAY: gateway, TUTTI_CA: ca, TUTTI_TOKEN: adminToken } = cluster.env;
const { jobs } = await connect({ gateway, ca, token: tenant.token, namespace: ours.ns.name });
const admin = await connect({ gateway, ca, token: adminToken, namespace: ours.ns.name });

const rack = {
  workers: 2,
  topology: { required: "nvlink-domain" },
  maxRuntime: "1h",
  queue,
  gpu: { models: [model] },
};
await Promise.all([ours.run("mine", rack), theirs.run("secret", rack)]);
await ours.submit("next", rack);
await ours.reaches("next", { message: /nvlink-domain/ });

const cli = (line, options) =>
  cluster.cli(line.split(" "), { ...options, env: { KUBECONFIG: tenant.kubeconfig } });
async function says(line, options) {
  const { code, stdout, stderr } = await cli(line, options);
  assert.is(code, 0, stderr);
  return stdout;
}

test("explain gives the place, the obstacles and the latest start, and only counts other tenants' jobs", async () => {
  const text = await says("job explain next");
  assert.match(
    text,
    `next is waiting.\n  Needs:        8 GPUs for 2 workers\n  Queue:        ${queue}, place 1 of 1`,
  );
  assert.match(text, /Latest start: \S+ \(in (5\dm|1h)/);
  assert.match(text, /rack-\d +GB200-\w+ +2 +0\/2 +2 busy +mine \(8 GPUs\)/);
  assert.match(text, /rack-\d +GB200-\w+ +2 +0\/2 +2 busy +1 other job/);
  assert.not.match(JSON.stringify(await jobs.explain("next")), new RegExp(`secret|${theirs.ns.name}`));
  assert.match(JSON.stringify(await admin.jobs.explain("next")), "secret");
  assert.is((await jobs.explain("mine")).verdict, "Placed");
});

test("plan lists who would be preempted, from a file as Windows saves it, and changes nothing", async () => {
  const yaml = `\ufeffkind: ConfigMap\n---\n${stringify(ours.manifest("urgent", { workers: 4, priority: 10, queue }))}`;
  const input = Buffer.from(yaml.replaceAll("\n", "\r\n"), "utf16le");
  const { verdict, victims } = JSON.parse(await says("job plan -f - -o json", { input }));
  assert.equal(
    [verdict, victims],
    ["Preempts", { named: [{ namespace: ours.ns.name, name: "mine", gpus: 8 }], others: 1 }],
  );
  assert.equal(
    (await ours.ns.list(gpuJobs)).map(({ status }) => status.phase),
    ["Running", "Pending"],
  );
});

test("plan refuses what it would otherwise misread", async () => {
  const refusal = (shape) => failureOf(jobs.plan(ours.manifest("slip", shape)));
  assert.match(await refusal({ worker: 4 }), "spec.worker: unknown field");
  assert.match(await refusal({ workers: "many" }), "spec.workers: ");
  assert.match(await refusal({ container: { resource: {} } }), "did you mean resources?");
  assert.match(await refusal({ maxRuntime: "2 days" }), "spec.maxRuntime: ");
  const stray = await jobs.plan(ours.manifest("stray", { queue: "nowhere" }));
  assert.equal([stray.verdict, stray.reason], ["Held", "QueueNotAllowed"]);
});

test("run makes a job from flags and passes on the cluster's warnings", async () => {
  const { stdout, stderr } = await cli(
    "job run flags --image example.com/a:1 -w 2 -g 4 --model Z9 -e A=b=c --command -- python -n 3",
  );
  assert.is(stdout, "gpujob.tutti.dev/flags created\n");
  assert.match(stderr, /^Warning: the job cannot start as things are: .*Z9/);
  const { spec } = await ours.ns.get(gpuJobs, "flags");
  assert.equal([spec.workers, spec.gpusPerWorker, spec.gpu], [2, 4, { models: ["Z9"] }]);
  assert.equal(spec.template.spec.containers, [
    {
      name: "worker",
      image: "example.com/a:1",
      command: ["python", "-n", "3"],
      env: [{ name: "A", value: "b=c" }],
    },
  ]);
});

test("ls, queue ls and completion show what there is, and logs says why there are none", async () => {
  const [listed, queues, completed, logs] = await Promise.all([
    says("job ls"),
    cluster.cli(["queue", "ls"]),
    says("completion --next -- job explain m"),
    cli("job logs next"),
  ]);
  assert.match(listed, new RegExp(`^mine +Running +2 +8 +${model} +${queue} +0 `, "m"));
  assert.match(queues.stdout, new RegExp(`^${queue} +${model}:0 +${model}:64 +\\d+ `, "m"));
  assert.is(completed, "mine\n");
  assert.match(logs.stderr, /^error: next has no pods; it is Pending: .*nvlink-domain/);
});

test("suspend frees the GPUs for the next job, and resume gets back in line", async () => {
  await says("job suspend mine");
  await ours.reaches("next", { phase: "Running" });
  await ours.ns.eventually(async () =>
    assert.match(JSON.stringify(await jobs.explain("mine")), '"Held","reason":"Suspended"'),
  );
  await says("job resume mine");
  await ours.reaches("mine", { phase: "Pending" });
});

test.after(async () => {
  await Gangs.clear();
  await cluster.kube.delete(gpuQueues, { name: queue });
  await Promise.all([admin.close(), cluster.kube.close()]);
});
test.run();
