// Real JAX, started as the manual says, on the CPU.
import { test } from "uvu";
import { assertTrained, trainingCluster } from "../training/cluster.ts";
import { JAX } from "../training/requirements.ts";

const { submit, reports, remove } = await trainingCluster(JAX);
test.after(remove);

for (const hostNetwork of [false, true]) {
  test(`JAX trains across two nodes, ${hostNetwork ? "with" : "without"} hostNetwork`, async () => {
    const name = `jax-${hostNetwork}`;
    await submit(name, ["python", "train_jax.py"], { spec: { gpusPerWorker: 4 }, pod: { hostNetwork } });
    assertTrained(await reports(name), 2);
  });
}

test.run();
