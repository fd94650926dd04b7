// Each example's program, by its own command and with real PyTorch, but outside its image and with no GPU.
import { globSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "uvu";
import * as assert from "uvu/assert";
import { freePort } from "../../sandbox/process/ports.ts";
import { tryRun } from "../../sandbox/process/run.ts";
import { pythonPackages } from "../../sandbox/tools/pip.ts";
import { findProgram } from "../../sandbox/tools/system.ts";
import { documentsOf } from "../chart/helm.ts";
import { scratchDir } from "../support/scratch.ts";
import { PYTORCH } from "./training/requirements.ts";

const [python, packages] = await Promise.all([findProgram("python3"), pythonPackages(PYTORCH)]);

/** By job: how many workers to run, and what they print between them. */
const EXPECTED = {
  "one-gpu": [1, /training on the CPU.*step 500: loss 0\.00/s],
  "all-reduce": [2, /2 ranks summed 1 MiB correctly/],
  "weka-stream": [2, /rank 0 read 2 files, 10 bytes.*rank 1 read 1 files, 5 bytes/s],
};

const examples = globSync("examples/**/*.yaml").flatMap((file) => {
  const documents = documentsOf(readFileSync(file, "utf8"));
  const [job, programs] = ["GpuJob", "ConfigMap"].map((kind) => documents.find((each) => each.kind === kind));
  return job && programs
    ? [{ name: job.metadata.name, container: job.spec.template.spec.containers[0], programs }]
    : [];
});

async function runWorkers({ container, programs }, workers, extraEnv) {
  const root = scratchDir();
  for (const folder of ["program", "data"]) mkdirSync(join(root, folder));
  for (const [name, text] of Object.entries(programs.data)) writeFileSync(join(root, "program", name), text);
  for (const name of ["a", "b", "c"]) writeFileSync(join(root, "data", name), "bytes");
  const [command, ...args] = container.command.map((word) =>
    word.startsWith("/") ? join(root, word) : word,
  );
  const port = `${await freePort()}`;
  const run = (_, rank) => {
    const env = {
      ALLOW_CPU: "",
      ...Object.fromEntries((container.env ?? []).map(({ name, value }) => [name, value])),
      PYTHONPATH: packages,
      CUDA_VISIBLE_DEVICES: "",
      GLOO_SOCKET_IFNAME: "lo",
      RANK: `${rank}`,
      WORLD_SIZE: `${workers}`,
      PET_NNODES: `${workers}`,
      PET_NODE_RANK: `${rank}`,
      PET_MASTER_ADDR: "127.0.0.1",
      PET_MASTER_PORT: port,
      ...extraEnv,
    };
    return tryRun(python, command === "python" ? args : [join(packages, "bin", command), ...args], {
      env,
      timeoutMs: 300_000,
    });
  };
  return Promise.all(Array.from({ length: workers }, run));
}

test("every example that carries a program is tried", () => {
  assert.equal(examples.map(({ name }) => name).sort(), Object.keys(EXPECTED).sort());
});

for (const example of examples) {
  test(`${example.name} fails without a GPU, and says how to run on the CPU`, async () => {
    const [{ code, stderr }] = await runWorkers(example, 1, {});
    assert.is(code, 1);
    assert.match(stderr, "PyTorch finds no GPU. To run on the CPU instead, set ALLOW_CPU=1.");
  });

  test(`${example.name} runs on the CPU when it is told to`, async () => {
    const [workers, output] = EXPECTED[example.name];
    const results = await runWorkers(example, workers, { ALLOW_CPU: "1" });
    for (const { code, stderr } of results) assert.is(code, 0, stderr);
    assert.match(results.map(({ stdout }) => stdout).join(""), output);
  });
}

test.run();
