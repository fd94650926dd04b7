// Real PyTorch, started as its users start it, on the CPU.
import { test } from "uvu";
import * as assert from "uvu/assert";
import { gpuJobs } from "../../../crds/schemas/gpujob.ts";
import { runningPods } from "../../chart/release.ts";
import { assertTrained, PATIENT, trainingCluster } from "../training/cluster.ts";
import { PYTORCH } from "../training/requirements.ts";

const { team, otherPlugin, submit, logs, reports, remove } = await trainingCluster(PYTORCH);
test.after(remove);

const TORCHRUN = ["torchrun", "train_ddp.py"];
// Small workers would share a node. A host port keeps them apart.
const APART = { container: { ports: [{ containerPort: 6006, hostPort: 6006 }] } };
const workersOf = (name) => team.list(runningPods, `tutti.dev/job=${name}`);
const nodesOf = async (name) => (await workersOf(name)).map(({ spec }) => spec.nodeName).sort();
let uninterrupted = [];

test("torchrun needs no flags to train across two nodes", async () => {
  await submit("ddp", TORCHRUN, APART);
  uninterrupted = assertTrained(await reports("ddp"), 2);
  assert.equal(await nodesOf("ddp"), ["node-0", "node-1"]);
});

test("it trains the same on the nodes' own network", async () => {
  await submit("host", TORCHRUN, { ...APART, pod: { hostNetwork: true } });
  assert.equal(assertTrained(await reports("host"), 2), uninterrupted);
  const addresses = (await workersOf("host")).map(({ status }) => status.podIP);
  assert.equal(addresses.sort(), ["10.88.0.10", "10.88.0.11"]);
});

test("after a preemption it resumes from its checkpoint, and ends where it would have", async () => {
  await submit("victim", [...TORCHRUN, "--checkpoint=/checkpoints/victim.pt", "--hold-at=25"], APART);
  await team.eventually(async () => (await logs("victim")).match(/^HOLDING$/gm)?.length === 2, PATIENT);
  await submit("urgent", ["true"], { spec: { priority: 10, gpusPerWorker: 4 } });
  await reports("urgent");

  assert.equal(assertTrained(await reports("victim"), 2), uninterrupted.slice(20));
  const { status } = await team.get(gpuJobs, "victim");
  assert.is(status.attempt, 2);
  assert.match(await team.kubectl.run(["events", "--for=gpujob/victim"]), /Preempted.*urgent/);
});

for (const [gpusPerWorker, how] of [
  [1, "as one process a worker"],
  [2, "and starts a process for each further GPU"],
]) {
  test(`Lightning finds its gang under plain python, ${how}`, async () => {
    const name = `lightning-${gpusPerWorker}`;
    const command = ["python", "train_lightning.py", "--nodes=2", `--devices=${gpusPerWorker}`];
    await submit(name, command, { ...APART, spec: { gpusPerWorker } });
    assertTrained(await reports(name), 2 * gpusPerWorker);
  });
}

test("Accelerate finds its gang under plain python", async () => {
  await submit("accelerate", ["python", "train_accelerate.py"], APART);
  assertTrained(await reports("accelerate"), 2);
});

test("the other device plugin served its node throughout", () => {
  assert.equal(otherPlugin.watches, { open: 1, ever: 1 });
});

test.run();
