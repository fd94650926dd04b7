import { test } from "uvu";
import * as assert from "uvu/assert";
import { parseConfig } from "./config.ts";

test("an empty file gives the defaults", () => {
  const { gpu, leaderElection } = parseConfig("");
  assert.equal([gpu.resourceName, leaderElection.leaseSeconds], ["nvidia.com/gpu", 15]);
});

test("a file saved on Windows reads like a clean one", () => {
  assert.is(parseConfig("\uFEFFprobes:\r\n  port: 9000\r\n").probes.port, 9000);
});

test("an error names the setting", () => {
  assert.throws(() => parseConfig("probes: {port: eighty}"), /probes\.port: .*expected number/);
  assert.throws(() => parseConfig("topology: {blokLabel: a}"), /topology: Unrecognized key: "blokLabel"/);
  assert.throws(() => parseConfig("controllers: {enabled: [Job]}"), /controllers\.enabled\[0\]: .*GpuJob/);
});

test.run();
