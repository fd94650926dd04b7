import { test } from "uvu";
import * as assert from "uvu/assert";
import { readInventory } from "../../crds/schemas/node-inventory.ts";
import { isAgentLabel, labelsOf, staleLabels } from "./labels.ts";
import { modelOf } from "./model.ts";
import { PROFILES } from "./profiles.ts";
import { simulatedInventory } from "./simulated.ts";

const tray = () =>
  simulatedInventory(PROFILES.gb200, { name: "n", domain: "rack-0", filesystems: ["datasets"] });

test("a GB200 tray gets every label", () => {
  const labels = labelsOf(tray());
  assert.equal(labels, {
    "tutti.dev/gpu.architecture": "Blackwell",
    "tutti.dev/gpu.model": "GB200",
    "tutti.dev/gpu.memory-mib": "189471",
    "tutti.dev/gpu.coherent-memory": "true",
    "tutti.dev/nvlink-domain": "rack-0",
    "weka.tutti.dev/datasets": "ready",
  });
  assert.ok(Object.keys(labels).every(isAgentLabel));
  assert.not(isAgentLabel("tutti.dev/block"));
});

test("GPUs that disagree give no domain, unless the odd one is faulty", () => {
  const inventory = tray();
  inventory.gpus[1].fabric = { state: "Registering" };
  assert.is(labelsOf(inventory)["tutti.dev/nvlink-domain"], undefined);
  inventory.gpus[1].fault = { reason: "GpuLost", message: "", since: "" };
  assert.is(labelsOf(inventory)["tutti.dev/nvlink-domain"], "rack-0");
});

test("GPUs in MIG mode, sick filesystems and names that no label can hold give no label", () => {
  const { gpus, filesystems } = tray();
  const labels = labelsOf({
    gpus: gpus.map((gpu) => ({ ...gpu, mig: true })),
    filesystems: [
      { ...filesystems[0], state: "Hung" },
      { ...filesystems[0], name: "two words" },
    ],
  });
  assert.equal(labels, {});
});

test("a patch corrects and removes the agent's labels, and no others", () => {
  const actual = { "weka.tutti.dev/old": "ready", "tutti.dev/gpu.model": "H100", "tutti.dev/block": "b" };
  const wanted = { "tutti.dev/gpu.model": "H200" };
  assert.equal(staleLabels(actual, wanted), { "weka.tutti.dev/old": null, "tutti.dev/gpu.model": "H200" });
  assert.equal(staleLabels(wanted, wanted), {});
});

test("models are read from product names, known or not", () => {
  for (const [name, { product }] of Object.entries(PROFILES)) assert.is(modelOf(product), name.toUpperCase());
  assert.is(modelOf("NVIDIA-H100-80GB-HBM3-SHARED"), "H100");
  assert.is(modelOf("Tesla T4"), "T4");
  assert.is(modelOf("NVIDIA L40S"), "L40S");
  assert.is(modelOf("NVIDIA RTX PRO 6000 (Server)"), "RTX-PRO-6000-Server");
  assert.is(modelOf(""), "Unknown");
});

test("an inventory survives its annotation, and a newer or broken one is refused clearly", () => {
  const read = (text) => readInventory({ "tutti.dev/inventory": text });
  assert.equal(read(JSON.stringify(tray())), tray());
  assert.is(readInventory({}), undefined);
  assert.throws(() => read('{"version":2}'), /format 2; upgrade/);
  assert.throws(() => read("{"), /not JSON/);
  assert.throws(() => read(JSON.stringify({ ...tray(), gpus: [{}] })), /malformed at "gpus.0.index"/);
});

test.run();
