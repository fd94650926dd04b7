import { test } from "uvu";
import * as assert from "uvu/assert";
import { namespaces } from "../../crds/kubernetes/builtin.ts";
import { pods } from "../../crds/kubernetes/pod.ts";
import { ATTEMPT_LABEL, gpuJobs, JOB_LABEL, RANK_LABEL } from "../../crds/schemas/gpujob.ts";
import { Installer } from "../../sandbox/tutti/installer.ts";
import { crdManifests } from "../../sandbox/tutti/manifests.ts";
import { runCli } from "../support/cluster.ts";
import { eventually } from "../support/eventually.ts";
import { BUSYBOX_IMAGE, kubeletCluster } from "../support/kubelets.ts";

// The command needs real containers but no operator, so the test makes the job's pods itself.
const cluster = await kubeletCluster();
const ns = await cluster.namespace();
const installer = new Installer(cluster.kube);
await installer.create(...crdManifests().filter(({ metadata }) => metadata.name === "gpujobs.tutti.dev"));
const logs = (...flags) =>
  runCli(["job", "logs", "train", "-n", ns.name, ...flags], { env: { KUBECONFIG: cluster.kubeconfig } });

test("logs waits for every rank to start, and prefixes whole lines", async () => {
  const containers = (rank) => [
    { name: "a", image: BUSYBOX_IMAGE, command: ["sh", "-c", `echo hello; printf 'from ${rank}'`] },
  ];
  await eventually(() =>
    ns.create(gpuJobs, {
      metadata: { name: "train" },
      spec: { workers: 2, template: { spec: { containers: containers(0) } } },
    }),
  );
  const followed = logs("--follow");
  for (const rank of [0, 1]) {
    const labels = { [JOB_LABEL]: "train", [ATTEMPT_LABEL]: "0", [RANK_LABEL]: `${rank}` };
    await ns.create(pods, {
      metadata: { name: `worker-${1 - rank}`, labels },
      spec: { restartPolicy: "Never", containers: containers(rank) },
    });
  }
  const { stdout, stderr } = await followed;
  assert.equal(
    stdout.trim().split("\n").sort(),
    ["[0] from 0", "[0] hello", "[1] from 1", "[1] hello"],
    stderr,
  );
  const [all, one] = await Promise.all([logs(), logs("--rank", "1", "--tail", "1")]);
  assert.is(all.stdout, "[0] hello\n[0] from 0\n[1] hello\n[1] from 1\n");
  assert.is(one.stdout, "from 1\n");
});

test.after(async () => {
  await cluster.kube.delete(namespaces, { name: ns.name });
  await installer.removeAll();
  await cluster.kube.close();
});
test.run();
