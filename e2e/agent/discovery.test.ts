import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { PROFILES } from "../../core/gpu/profiles.ts";
import { ARCHITECTURES, CONSTANTS, STRUCTS } from "../../gpu-device-plugin/nvml/abi.ts";
import { run } from "../../sandbox/process/run.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { scratchDir } from "../support/scratch.ts";
import { nvmlHeaderFolder } from "./support/compile.ts";
import { GPU_IS_LOST, RACK_DOMAIN } from "./support/gpus.ts";
import { Machine } from "./support/machine.ts";

const DOMAIN = "tutti.dev/nvlink-domain";

test("the compiler agrees with every constant, size and offset that the agent assumes", async () => {
  const claims = [
    ...Object.entries(CONSTANTS).map(([name, value]) => `${name} == ${value}`),
    ...Object.entries(ARCHITECTURES).map(
      ([value, name]) => `NVML_DEVICE_ARCH_${name.toUpperCase()} == ${value}`,
    ),
    ...Object.entries(STRUCTS).flatMap(([name, { size, fields }]) => [
      `sizeof(${name}) == ${size}`,
      ...Object.entries(fields).map(
        ([field, [offset, width]]) =>
          `offsetof(${name}, ${field}) == ${offset} && sizeof(((${name} *)0)->${field}) == ${width}`,
      ),
    ]),
  ];
  const source = join(scratchDir(), "abi.c");
  const checks = claims.map((claim) => `_Static_assert(${claim}, "${claim}");`);
  writeFileSync(source, ["#include <stddef.h>", "#include <nvml.h>", ...checks, ""].join("\n"));
  assert.is(
    await run(await findProgram("cc"), ["-fsyntax-only", "-isystem", await nvmlHeaderFolder(), source]),
    "",
  );
});

test("every profile is discovered as the simulated fleet describes it", async () => {
  const check = async ([name, profile]) => {
    const machine = await Machine.create(name);
    const { labels, gpus, filesystems, stderr } = await machine.inspect();
    assert.equal(gpus, machine.nvml.gpus);
    assert.equal(labels, {
      "tutti.dev/gpu.architecture": profile.architecture,
      "tutti.dev/gpu.model": name.toUpperCase(),
      "tutti.dev/gpu.memory-mib": String(profile.memoryMib),
      "tutti.dev/gpu.coherent-memory": String(name.startsWith("g")),
      ...(name.startsWith("gb") && { [DOMAIN]: RACK_DOMAIN }),
    });
    assert.equal([filesystems, stderr], [[], ""]);
  };
  await Promise.all(Object.entries(PROFILES).map(check));
});

test("a model that nobody has seen, on a driver that lacks symbols, is reported with gaps", async () => {
  const machine = await Machine.create("gh200", { oldDriver: true });
  const unsupported = { memoryMib: undefined, mig: undefined, eccErrors: undefined, remapFailed: undefined };
  machine.nvml.set(0, {
    product: "NVIDIA Z900 Ultra",
    architecture: "?",
    busId: "0001000A:1B:00.0",
    ...unsupported,
  });
  const { labels, gpus } = await machine.inspect();
  assert.equal(labels, { "tutti.dev/gpu.model": "Z900", "tutti.dev/gpu.coherent-memory": "false" });
  assert.equal(
    [gpus[0].pciAddress, gpus[0].numaNode, gpus[0].fault],
    ["1000a:1b:00.0", undefined, undefined],
  );
});

test("older versions of the fabric struct give the same domain", async () => {
  const check = async (fabricVersion) => {
    const machine = await Machine.create("gb200");
    machine.nvml.setDriver({ fabricVersion });
    assert.is((await machine.inspect()).labels[DOMAIN], RACK_DOMAIN);
  };
  await Promise.all([1, 2].map(check));
});

test("a fabric still registering and a GPU in MIG mode are no faults", async () => {
  const machine = await Machine.create("gb200");
  machine.nvml.set(1, { fabricState: 2, linksDown: 18 });
  machine.nvml.set(2, { mig: 1, linksDown: 18 });
  const { labels, gpus } = await machine.inspect();
  assert.equal([labels[DOMAIN], gpus[1].fabric, gpus[2].mig], [undefined, { state: "Registering" }, true]);
  assert.not(gpus.some((gpu) => gpu.fault));
});

test("each lasting fault is found on its own GPU", async () => {
  const machine = await Machine.create("h100");
  machine.nvml.set(0, { eccErrors: 1 });
  machine.nvml.set(1, { remapFailed: 1 });
  machine.nvml.set(2, { recoveryAction: 1 });
  machine.nvml.set(3, { linksDown: 2 });
  machine.nvml.set(4, { healthSummary: 2 });
  machine.nvml.set(5, { error: GPU_IS_LOST });
  const { gpus, stderr } = await machine.inspect();
  assert.equal(
    gpus.map((gpu) => `${gpu.index} ${gpu.fault?.reason ?? "healthy"}`),
    [
      "0 UncorrectableEcc",
      "1 RowRemapFailed",
      "2 RecoveryRequired",
      "3 NvLinkDown",
      "4 FabricUnhealthy",
      "6 healthy",
      "7 healthy",
    ],
  );
  assert.match(stderr, "GPU 5: the GPU has fallen off the bus");
});

test("a missing library is explained, and is no failure", async () => {
  const machine = await Machine.create("h100");
  const { labels, gpus, stderr } = await machine.inspect({
    TUTTI_NVML_LIBRARY: join(machine.root, "none.so"),
  });
  assert.equal([labels, gpus], [{}, []]);
  assert.match(stderr, /cannot load .*none\.so/);
});

test.run();
